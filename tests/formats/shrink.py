"""Make the fixture of today's output format from a finished demo. One that is released is never made again.

python tests/formats/shrink.py preemacs-demo tests/formats/format-1

Images go to 2 mm and meshes to 642 vertices, and the product measures and exports those again. Maps on the
template are then rounded, and the report loses what it embeds. The raw scans and the template's spheres go.
"""

import re
import shutil
import sys
from itertools import product
from pathlib import Path

import h5py
import numpy as np
from PIL import Image

import PREEMACS
from PREEMACS.anatomy.template import DENSITIES, load_probabilities, save_probabilities
from PREEMACS.engine.record import Record
from PREEMACS.engine.stage import checksums
from PREEMACS.io.files import write_json, write_text
from PREEMACS.io.gifti import read_mesh, read_values, write_labels, write_mesh, write_values
from PREEMACS.io.layout import EDITABLE, MAPS, PICTURES, SIDES, OutputPaths
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.sphere import icosphere, resampling
from PREEMACS.surface.stored import load_brain
from PREEMACS.workflow.edits import EditableMask, apply_edits
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.stages import STAGES

STRIDE = 4
PICTURE_PIXELS = 160


def shrink_images(animal):
    posteriors = load_probabilities(animal.path("posteriors"))
    for path in animal.paths("t1", "t2", "mask", "original_mask", "mask_uncertainty", "aseg", "white_mask"):
        image = Volume.load(path)
        data = image.data[::STRIDE, ::STRIDE, ::STRIDE]
        Volume(data.round() if data.max() > 1 else data, image.affine * [*[STRIDE] * 3, 1]).save(path)
    for key in EDITABLE:
        EditableMask(animal, key).note_automatic()
    edit_the_brain_mask(animal)
    grid = load_brain(animal).t1
    save_probabilities(grid.like(posteriors.sample(grid.points_mm())), animal.path("posteriors"))


def edit_the_brain_mask(animal):
    """Its lowest slice is erased in place, as a user would."""
    mask = Volume.load(animal.path("mask"))
    mask.data[..., np.flatnonzero(mask.data.any((0, 1)))[0]] = 0
    mask.save(animal.path("mask"))
    apply_edits(animal)


def shrink_warp(source, path):
    with h5py.File(source) as whole, h5py.File(path, "w") as small:
        for name in whole.keys() - {"TransformGroup"}:
            whole.copy(name, small)
        for name, transform in whole["TransformGroup"].items():
            group = small.create_group(f"TransformGroup/{name}")
            parts = {key: transform[key][()] for key in transform.keys() - {"TransformType"}}
            if b"DisplacementField" in transform["TransformType"][0]:
                grid = parts["TransformFixedParameters"]  # size, origin, spacing, direction
                field = parts["TransformParameters"].reshape(*grid[2::-1].astype(int), 3)
                field = field[::STRIDE, ::STRIDE, ::STRIDE]
                grid[:3], grid[6:9] = field.shape[2::-1], STRIDE * grid[6:9]
                parts["TransformParameters"] = field.ravel()
            transform.copy("TransformType", group)
            group.update(parts)


def shrink_meshes(animal, side):
    sphere = icosphere(3)
    onto = resampling(read_mesh(animal.path("sphere", side)), sphere.points)
    for key in ("white", "pial", "midthickness", "inflated", "sphere", "registered"):
        write_mesh(path := animal.path(key, side), sphere.at(onto @ read_mesh(path).points), side, key)
    write_values(path := animal.path("sulc", side), {"sulc": onto @ read_values(path)}, side)
    path = animal.path("cortex", side)
    write_labels(path, onto @ read_values(path) > 0.5, ("medial_wall", "cortex"), side)


def round_template_maps(animal):
    for name, density, side in product(MAPS, DENSITIES, SIDES):
        path = animal.path(key := f"{name}_{density}", side)
        write_values(path, {key: read_values(path).round(1)}, side)


def shrink_pictures(animal):
    for path in map(animal.picture, PICTURES):
        picture = Image.open(path)
        picture.thumbnail((PICTURE_PIXELS, PICTURE_PIXELS))
        picture.save(path)


def renew_checksums(animal):
    for stage in list(STAGES.values())[1:]:
        if (record := Record(animal, stage.name)).content:
            write_json(record.path, record.content | {"Inputs": checksums(stage.reads(Job(animal)), {})})


if __name__ == "__main__":
    demo, animal = (OutputPaths.named(Path(folder), "demo") for folder in sys.argv[1:])
    shutil.copytree(demo.out, animal.out, ignore=shutil.ignore_patterns("simulated"))
    shrink_images(animal)
    for key in ("to_template", "from_template"):
        shrink_warp(demo.path(key), animal.path(key))
    for side in SIDES:
        shrink_meshes(animal, side)
    shrink_pictures(animal)
    for name in ("report", "export", "regions", "measure"):
        Record(animal, name).remove_results()
    renew_checksums(animal)
    PREEMACS.reconstruct(animal.out)
    round_template_maps(animal)
    PREEMACS.reconstruct(animal.out)
    write_text(animal.report, re.sub(r"[\w+/=\\]{200,}", "", animal.report.read_text("utf-8")))
    shutil.rmtree(animal.out / "sourcedata" / "spheres")
    for lock in animal.out.rglob(".*.lock"):
        lock.unlink()
