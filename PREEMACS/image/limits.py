"""Limits on an image's size and shape, checked from its header before any voxel is read."""

from collections.abc import Callable, Sequence
from math import prod
from pathlib import Path

import nibabel as nb
import numpy as np
import psutil

from PREEMACS.errors import InputError
from PREEMACS.image.file_types import most_bytes_in

# This holds for a scan with all its runs, or for one volume of a series. A brain at 0.1 mm has half as many.
MAX_VOXELS = 400_000_000
MAX_STACKED_RUNS = 12
MIN_VOXELS_PER_AXIS = 8
MAX_VOLUMES = 20_000  # in a series: four hours at a repetition time of 0.72 s
MAX_DICOM_SLICES = 25_000  # in one folder: twelve runs of four echoes, with 512 slices each
BYTES_PER_VALUE = 8  # a series is held twice while it is read, as 32-bit floats
VOXEL_SIZES_MM = (1e-5, 1e4)  # so wide that metres or microns pass, and are told from the brain's size
MAX_ELONGATION = 1000  # a voxel's length over its width, which is under 100 in the thickest slices
MAX_OFFSET_MM = 1e7  # beyond this, a header's 32-bit floats are wrong by half a millimetre


def check_scan_shape(path: Path, shape: Sequence[int]) -> None:
    """Refuse a shape that no anatomical scan, mask or atlas has."""
    if len(shape) < 3 or min(shape[:3]) < MIN_VOXELS_PER_AXIS or min(shape) < 1:
        raise InputError(
            f"{path} has {_described(shape)} voxels, too few for a brain: pass the 3-D anatomical scan."
        )
    if (volumes := _count(shape[3:])) > MAX_STACKED_RUNS:
        raise InputError(
            f"{path} holds {volumes} volumes, so it looks like a functional series: "
            "pass the 3-D anatomical scan."
        )
    check_voxel_count(path, shape)


def check_series_shape(path: Path, shape: Sequence[int]) -> None:
    """Refuse a 3-D or 4-D image that is no volume, or too large."""
    if len(shape) < 3 or min(shape[:3]) < 2 or min(shape) < 1:
        raise InputError(
            f"{path} has {_described(shape)} voxels, and so is no volume: pass a 3-D or 4-D image."
        )
    check_voxel_count(path, shape[:3])
    if (volumes := _count(shape[3:])) > MAX_VOLUMES:
        raise InputError(f"{path} holds {volumes:,} volumes, and the limit is {MAX_VOLUMES:,}: split it.")
    if BYTES_PER_VALUE * _count(shape) > psutil.virtual_memory().total:
        raise InputError(
            f"{path} claims {_described(shape)} voxels, more than fit in memory: split or crop it."
        )


def check_voxel_count(path: Path, shape: Sequence[int]) -> None:
    if _count(shape) > MAX_VOXELS:
        raise InputError(
            f"{path} claims {_described(shape)} voxels, and the limit is {MAX_VOXELS // 10**6} million: "
            "crop it to the head, or convert it again if its header is damaged."
        )


def check_slice_count(path: Path, count: int) -> None:
    if count > MAX_DICOM_SLICES:
        raise InputError(
            f"{path} holds more than {MAX_DICOM_SLICES:,} files or slices, which is the limit for DICOM: "
            "pass a folder with only the anatomical series."
        )


def check_placement(path: Path, affine_mm: np.ndarray) -> None:
    """Refuse voxels of a size, a shape or a place that no resampling could cope with."""
    axes = affine_mm[:3, :3]
    if not np.isfinite(affine_mm).all() or not np.linalg.cond(axes) <= MAX_ELONGATION:
        raise InputError(f"{path} has no usable voxel size in its header: convert it again.")
    sizes_mm, (least, most) = np.linalg.norm(axes, axis=0), VOXEL_SIZES_MM
    if sizes_mm.min() < least or sizes_mm.max() > most:
        raise InputError(
            f"{path} claims a voxel size of {' x '.join(f'{size:.3g}' for size in sizes_mm)} mm, "
            f"and the limits are {least:g} and {most:g}: convert it again, with its true voxel size."
        )
    if (offset_mm := abs(affine_mm[:3, 3]).max()) > MAX_OFFSET_MM:
        raise InputError(
            f"{path} claims to lie {offset_mm:.3g} mm from its origin, and the limit is {MAX_OFFSET_MM:g}: "
            "convert it again."
        )


def check_claim(
    path: Path, image: nb.spatialimages.SpatialImage, measure: Callable[[Path], float] = most_bytes_in
) -> None:
    """Refuse an image whose header claims more bytes than `measure` finds in the file with its voxels."""
    if isinstance(voxels := image.dataobj, nb.arrayproxy.ArrayProxy):
        claimed_bytes = int(voxels.offset) + prod(map(int, voxels.shape)) * voxels.dtype.itemsize
        check_room(path, claimed_bytes, measure(Path(image.file_map["image"].filename)))


def check_room(path: Path, claimed_bytes: int, held_bytes: float) -> None:
    """Refuse a header that claims more than its file holds, before memory is set aside for the claim."""
    if claimed_bytes > held_bytes:
        raise InputError(
            f"{path} cannot be read, since its header claims {claimed_bytes:,} bytes and it holds at most "
            f"{held_bytes:,}: copy or convert it again."
        )


def _count(shape: Sequence[int]) -> int:
    return prod(map(int, shape))  # a header's own integers would overflow


def _described(shape: Sequence[int]) -> str:
    return " x ".join(str(size) for axis, size in enumerate(shape) if axis < 3 or size != 1)
