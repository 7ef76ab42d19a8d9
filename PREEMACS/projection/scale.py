"""Noticing a voxel size that is false by a power of ten, as Bruker converters write it."""

from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume

COARSEST_MM = 6.0  # no scanner's voxels are wider along all axes
# An image this fine with a field of view this small is too tiny for a head.
FINE_MM, SMALLEST_BOX_MM = 0.2, 20.0
WIDEST_BOX_MM = 400.0  # a wider image is judged by its content, since a clinical PET is mostly air
WIDEST_MM = 250.0  # no monkey is wider in two directions


def check_scale(image: Volume, path: Path) -> None:
    spacing_mm, box_mm = image.spacing_mm, image.spacing_mm * image.shape
    is_tiny = spacing_mm.max() < FINE_MM and box_mm.max() < SMALLEST_BOX_MM
    is_huge = np.median(box_mm) > WIDEST_BOX_MM and np.median(_content_mm(image)) > WIDEST_MM
    if is_tiny or is_huge or spacing_mm.min() > COARSEST_MM:
        box, voxel = (" x ".join(f"{size:.4g}" for size in own) for own in (box_mm, spacing_mm))
        raise InputError(
            f"{path} measures {box} mm, far too {'little' if is_tiny else 'much'} for a monkey's head, "
            f"so its voxel size of {voxel} mm is probably false: correct its header."
        )


def _content_mm(image: Volume) -> np.ndarray:
    """Return the extent, along each axis, of the voxels that stand out from the commonest level."""
    contrasts = abs(image.data - np.median(image.data))
    voxels = np.argwhere(contrasts >= np.average(contrasts, weights=contrasts**2 + 1e-30) / 4)
    return np.subtract(*np.percentile(voxels, [95, 5], axis=0)) * image.spacing_mm
