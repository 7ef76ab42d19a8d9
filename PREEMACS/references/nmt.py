"""The way between an animal's millimetres and NMT's, through the template."""

from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from PREEMACS.anatomy.registration import read_warp
from PREEMACS.anatomy.template import Template
from PREEMACS.anatomy.warp import Warp
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SCAN, OutputPaths
from PREEMACS.references.own_template import own_warps
from PREEMACS.references.shipped import shipped


def template_to_nmt(out: Path) -> Warp:
    if Template.used_in(out).is_shipped:
        return shipped().to_nmt
    return own_warps(out)[0].then(shipped().to_nmt)


def animal_to_nmt(animal: OutputPaths) -> Warp:
    to_template = read_warp(animal.path("from_template"), Volume.load(animal.path(SCAN)))
    return to_template.then(template_to_nmt(animal.out))


def nmt_to_animal(animal: OutputPaths) -> Warp:
    template, warp = Template.used_in(animal.out), shipped().from_nmt
    if not template.is_shipped:
        warp = warp.then(own_warps(animal.out)[1])
    return warp.then(read_warp(animal.path("to_template"), template.t1))


def in_nmt(scan: Volume, mask: np.ndarray, from_nmt: Warp) -> tuple[Volume, Volume]:
    """Resample a scan and its brain mask onto NMT's 0.5 mm grid."""
    grid = shipped().nmt_grid
    points = from_nmt(grid.points_mm())
    voxels = np.moveaxis(apply_affine(np.linalg.inv(scan.affine), points), -1, 0)
    image = ndimage.map_coordinates(scan.data, voxels, "f4", order=3).clip(0)
    return grid.like(image), grid.like(scan.like(mask).padded().sample(points) > 0.5)
