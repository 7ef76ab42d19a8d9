"""An animal's results in the formats of FreeSurfer and Connectome Workbench."""

from itertools import product

import numpy as np

from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.anatomy.template import DENSITIES, LOBES, Template
from PREEMACS.io.files import read_table
from PREEMACS.io.freesurfer import WHITE_LEVEL, SubjectFolder
from PREEMACS.io.gifti import read_mesh, read_values, write_mesh
from PREEMACS.io.layout import MAPS, SIDES, Animal, template_sphere_path
from PREEMACS.io.volume import Volume
from PREEMACS.io.workbench import write_cifti, write_spec
from PREEMACS.surface import measures, tables
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.surface.stored import load_head, load_hemispheres
from PREEMACS.workflow.stage import Job

IN_SPEC = ("t1", "midthickness", "white", "pial", "inflated", "sphere", "sulc", "curv", "lobes")


def export(job: Job, draft: Animal) -> None:
    maps = [name for name in MAPS if job.animal.path(name, "L").exists()]
    _for_freesurfer(job.animal, maps, draft)
    _for_workbench(job.animal, maps, draft)


def _for_workbench(animal: Animal, maps: list[str], draft: Animal) -> None:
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
    for side, density in product(SIDES, DENSITIES):
        if not (path := template_sphere_path(animal.out, side, density)).exists():
            write_mesh(path, template_sphere(side, density), side, "sphere")


def _for_freesurfer(animal: Animal, maps: list[str], draft: Animal) -> None:
    halves = load_hemispheres(animal)
    t1, aseg = (Volume.load(animal.path(key)) for key in ("t1", "aseg"))
    white_level = np.median(t1.data[np.isin(aseg.data, freesurfer_labels()[Structure.WHITE].numbers)])
    scaled = t1.like(np.clip(t1.data * WHITE_LEVEL / white_level, 0, 255).round().astype("u1"))
    folder = SubjectFolder(draft.freesurfer, scaled)
    volumes = {
        "orig": scaled,
        "T1": scaled,
        "brainmask": t1.like(scaled.data * load_head(animal).mask),
        "aseg": aseg,
    }
    for name, volume in (volumes | {"ribbon": measures.ribbon(halves, t1)}).items():
        folder.write_volume(name, volume)
    folder.write_stats("aseg", tables.aseg_stats(aseg))
    for side, half in halves.items():
        for name in ("white", "pial", "midthickness", "inflated"):
            folder.write_surface(side, name, read_mesh(animal.path(name, side)))
        for name, key in (("sphere", "sphere"), ("sphere.reg", "registered")):
            folder.write_surface(side, name, read_mesh(animal.path(key, side)), is_sphere=True)
        for name in (*maps, "curv", "sulc", "area"):
            folder.write_values(side, name, read_values(animal.path(name, side)))
        folder.write_label(side, "cortex", half.white, half.cortex)
        folder.write_annotation(side, "lobes", read_values(animal.path("lobes", side)), LOBES)
        rows = [row for row in read_table(animal.path("lobe_table")) if row["hemisphere"] == side]
        folder.write_stats(f"{side.lower()}h.lobes", rows)
