"""Shrink a finished demo, for the tests' `small` animal or for the stored folder of a new output format.

python tests/migration/shrink.py preemacs-demo tests/migration/format-3

The stored folder of a released format is never made again.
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
from PREEMACS.edits.masks import apply_edits
from PREEMACS.formats.gifti import read_mesh, read_values, write_labels, write_mesh, write_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.sphere import icosphere, resampling
from PREEMACS.outputs.layout import EDITABLE, MAPS, SIDES, OutputPaths
from PREEMACS.outputs.record import Written, updating
from PREEMACS.surface.stored import load_brain
from PREEMACS.system.files import write_text

STRIDE = 4
PICTURE_PIXELS = 160


def shrink_images(animal):
    posteriors = load_probabilities(animal.path("posteriors"))
    scans = animal.paths("t1", "t2", "original_mask", "mask_uncertainty")
    for path in (*scans, *map(animal.automatic, EDITABLE), animal.presurf_aseg):
        image = Volume.load(path)
        data = image.data[::STRIDE, ::STRIDE, ::STRIDE]
        Volume(data.round() if data.max() > 1 else data, image.affine * [*[STRIDE] * 3, 1]).save(path)
    for key in EDITABLE:
        shutil.copyfile(animal.automatic(key), animal.path(key))
    renew_checksums(animal)
    edit_the_brain_mask(animal)
    grid = load_brain(animal).t1
    save_probabilities(grid.like(posteriors.sample(grid.points_mm())), animal.path("posteriors"))


def edit_the_brain_mask(animal):
    """Erase the lowest slice of the mask in place, as a user would."""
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
    write_values(path := animal.path("error", side), {"thicknesserror": onto @ read_values(path)}, side)
    for key, names in (("cortex", ("medial_wall", "cortex")), ("damaged", ("intact", "damaged"))):
        write_labels(path := animal.path(key, side), onto @ read_values(path) > 0.5, names, side)


def round_template_maps(animal):
    keys = [f"{name}_{density}" for name, density in product(MAPS, DENSITIES)]
    for key, side in product([*keys, "error_41k"], SIDES):
        path = animal.path(key, side)
        write_values(path, {key: read_values(path).round(1)}, side)


def shrink_pictures(animal):
    for path in (*animal.log.glob("*.jpg"), *animal.log.glob("*.png")):
        picture = Image.open(path)
        picture.thumbnail((PICTURE_PIXELS, PICTURE_PIXELS))
        picture.save(path)


def renew_checksums(animal, forgotten=()):
    """Record the files as they are, as if the stages had made them so."""
    with updating(animal) as record:
        for name in forgotten:
            for key in record.stages.pop(name).outputs:
                animal.place(key).unlink()
        for entry in record.stages.values():
            entry.outputs = {key: Written.of(animal.place(key)) for key in entry.outputs}
        for entry in record.stages.values():
            entry.inputs = {key: record.checksum_now(key) for key in entry.inputs}


if __name__ == "__main__":
    demo, animal = (OutputPaths.named(Path(folder), "demo") for folder in sys.argv[1:])
    shutil.copytree(demo.out, animal.out, ignore=shutil.ignore_patterns("simulated"))
    shrink_images(animal)
    for key in ("to_template", "from_template"):
        shrink_warp(demo.path(key), animal.path(key))
    for side in SIDES:
        shrink_meshes(animal, side)
    shrink_pictures(animal)
    renew_checksums(animal, ("report", "export", "regions", "measure", "shown aseg"))
    PREEMACS.reconstruct(animal.out)
    round_template_maps(animal)
    renew_checksums(animal, ("report", "export"))
    PREEMACS.reconstruct(animal.out)
    write_text(animal.report, re.sub(r"[\w+/=\\]{200,}", "", animal.report.read_text("utf-8")))
    shrink_pictures(animal)
    renew_checksums(animal)
    shutil.rmtree(animal.freesurfer.with_name("tpl-PREEMACS"))
    shutil.rmtree(animal.out / "sourcedata" / "spheres")
    for lock in (*animal.out.rglob("*.lock"), animal.log / ".run"):
        lock.unlink()
