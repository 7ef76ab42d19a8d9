"""An animal's results in the formats of FreeSurfer and Connectome Workbench."""

from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.execution.stage import Stage
from PREEMACS.formats.gifti import read_values
from PREEMACS.formats.workbench import write_cifti, write_spec
from PREEMACS.freesurfer.subject import write_subject
from PREEMACS.outputs.layout import CORTEX, HEAD, MAPS, SCAN, SIDES, OutputPaths
from PREEMACS.stages.job import Job
from PREEMACS.stages.shared_files import provide_shared_files
from PREEMACS.system.threads import together

IN_SPEC = (SCAN, "midthickness", "white", "pial", "inflated", "sphere", "sulc", "curv", "lobes")


def reads(job: Job) -> list[Path]:
    surfaces = *CORTEX, "midthickness", "inflated", "sphere", "registered"
    maps = *MAPS, *(f"{name}_41k" for name in MAPS), "sulc", "curv", "area", "lobes"
    own = job.animal.paths(*HEAD, *surfaces, *maps, "from_template", "structure_table")
    return [*own, job.animal.presurf_aseg, *Template.inputs(job.animal.out, "lobes_path")]


def make(job: Job, draft: OutputPaths) -> None:
    maps = [name for name in MAPS if job.animal.path(name, "L").exists()]
    together(
        lambda: write_subject(job.animal, maps, draft.freesurfer),
        lambda: provide_shared_files(job.animal.out),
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
