"""An animal's results in the formats of FreeSurfer and Connectome Workbench."""

from itertools import product
from pathlib import Path

from PREEMACS.anatomy.template import DENSITIES, Template
from PREEMACS.engine.stage import Stage, by_name
from PREEMACS.freesurfer.subject import write_subject
from PREEMACS.freesurfer.template_subject import provide_template_subject
from PREEMACS.io.gifti import read_values, write_mesh
from PREEMACS.io.layout import CORTEX, HEAD, MAPS, SCAN, SIDES, OutputPaths, template_sphere_path
from PREEMACS.io.workbench import write_cifti, write_spec
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.threads import together
from PREEMACS.workflow.job import Job

IN_SPEC = (SCAN, "midthickness", "white", "pial", "inflated", "sphere", "sulc", "curv", "lobes")


def reads(job: Job) -> dict[str, Path]:
    surfaces = *CORTEX, "midthickness", "inflated", "sphere", "registered"
    maps = *MAPS, *(f"{name}_41k" for name in MAPS), "sulc", "curv", "area", "lobes"
    own = job.animal.paths(*HEAD, *surfaces, *maps, "from_template", "structure_table")
    return by_name(*own, job.animal.unbounded_aseg, Template.used_in(job.animal.out).lobes_path)


def make(job: Job, draft: OutputPaths) -> None:
    maps = [name for name in MAPS if job.animal.path(name, "L").exists()]

    def for_all_animals() -> None:
        provide_template_subject(Template.used_in(job.animal.out), job.animal.freesurfer.parent)
        for side, density in product(SIDES, DENSITIES):
            if not (path := template_sphere_path(job.animal.out, side, density)).exists():
                write_mesh(path, template_sphere(side, density), side, "sphere")

    together(
        lambda: write_subject(job.animal, maps, draft.freesurfer),
        for_all_animals,
        lambda: _for_workbench(job.animal, maps, draft),
    )


def _for_workbench(animal: OutputPaths, maps: list[str], draft: OutputPaths) -> None:
    for ending in ("", "_41k"):
        values = {
            name: {side: read_values(animal.path(name + ending, side)) for side in SIDES} for name in maps
        }
        # On the template, all animals need the same vertices, or Workbench could not combine them.
        cortex = {
            side: read_values(
                Template.used_in(animal.out).lobes_path if ending else animal.path("cortex", side)
            )
            > 0
            for side in SIDES
        }
        for name in maps:
            write_cifti(draft.path(f"{name}{ending}_cifti"), name, values[name], cortex)
    write_spec(draft.path("spec"), animal.paths(*IN_SPEC, *(f"{name}_cifti" for name in maps)))


STAGE = Stage(
    "export",
    "FreeSurfer and Workbench formats",
    make,
    reads,
    writes=lambda job: [*job.animal.paths("spec", "thickness_cifti"), job.animal.freesurfer / "mri/wm.mgz"],
    method=1,
    module=3,
    add_outputs=make,
)
