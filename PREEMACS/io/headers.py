"""What a scan's header says, and whether that can be believed. No voxel is read here."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import TypeAlias

import nibabel as nb
import numpy as np
import psutil

from PREEMACS.errors import InputError
from PREEMACS.io.scan_formats import is_itk_format

MAX_VOXELS = 400_000_000
MAX_STACKED_RUNS = 12
MIN_VOXELS_PER_AXIS = 8
MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}
READ_FAILURES = (OSError, EOFError, ValueError, TypeError, zlib.error, nb.filebasedimages.ImageFileError,
                 nb.spatialimages.HeaderDataError, nb.freesurfer.mghformat.MGHError)  # fmt: skip
PLACEMENT_FIELDS = (
    *("qform_code", "sform_code"),
    *(f"quatern_{part}" for part in "bcd"),
    *(f"{name}_{axis}" for name in ("qoffset", "srow") for axis in "xyz"),
)

Image: TypeAlias = nb.spatialimages.SpatialImage


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except READ_FAILURES as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"{path} cannot be read as a scan ({cause}): copy or convert it again.") from error


def open_image(file: Path, named: Path | None = None, is_anatomical: bool = True) -> Image:
    """Open an image and check its header. Errors name `named`, if `file` was converted from that."""
    path, check_shape = named or file, _check_shape if is_anatomical else _check_series
    with reading(path):
        if is_itk_format(file):
            from PREEMACS.io.itk_images import declared_shape, read_itk_image  # a slow import

            check_shape(path, declared_shape(file))
            image = read_itk_image(file)
        else:
            image = nb.load(file)
        if not isinstance(image, nb.spatialimages.SpatialImage):
            raise InputError(f"{path} is not a volume: pass the 3-D anatomical scan.")
        check_shape(path, image.shape)
        if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(image.affine[:3, :3]) < 3:
            raise InputError(f"{path} has no usable voxel size in its header: convert it again.")
    return image


def holds_colours(image: Image) -> bool:
    """Return whether each voxel is red, green and blue, by its data type or in NIfTI's fifth axis."""
    is_vector = isinstance(image, nb.Nifti1Pair) and image.shape[3:] in ((1, 3), (1, 4))
    return bool(image.get_data_dtype().names) or (is_vector and image.get_data_dtype() == "u1")


def unit(image: Image) -> str:
    code = int(image.header["xyzt_units"]) % 8 if isinstance(image, nb.Nifti1Pair) else 0
    return nb.nifti1.unit_codes.label.get(code, "unknown")


def affine_mm(image: Image) -> np.ndarray:
    """Return the affine in mm: from the sform, else the qform, else the voxel size, as in nibabel."""
    return np.diag([MM_PER_UNIT.get(unit(image), 1.0)] * 3 + [1]) @ image.affine


def header_doubts(image: Image) -> list[str]:
    if not isinstance(image, nb.AnalyzeImage):
        return []
    is_nifti = isinstance(image, nb.Nifti1Pair)
    forms = [name for name in ("sform", "qform") if is_nifti and image.header[f"{name}_code"]]
    if not forms:
        return ["has no orientation in its header, so left and right may be swapped."]
    if len(forms) == 1:
        return [f"has only its {forms[0]} set, which is used."]
    try:
        agree = np.allclose(image.get_sform(), image.get_qform(), atol=0.01 / MM_PER_UNIT.get(unit(image), 1))
    except (ValueError, nb.spatialimages.HeaderDataError):
        agree = False
    return [] if agree else ["has a qform and an sform that disagree. The sform is used."]


def copy_placement(source: Image, header: nb.Nifti1Header) -> None:
    """Copy the qform and sform of `source` to `header`, so that every tool overlays the two images."""
    if not isinstance(source, nb.Nifti1Pair):
        header.set_sform(source.affine, "scanner")
        header.set_qform(source.affine, "scanner")
        return
    for name in PLACEMENT_FIELDS:
        header[name] = source.header[name]
    header["pixdim"][:4] = source.header["pixdim"][:4]
    code = int(header["sform_code"] or header["qform_code"])
    has_one_form = code and not (header["sform_code"] and header["qform_code"])
    if has_one_form and np.allclose(header.get_zooms()[:3], nb.affines.voxel_sizes(source.affine), 1e-3):
        header.set_sform(source.affine, code)
        header.set_qform(source.affine, code)


def _check_series(path: Path, shape: tuple[int, ...]) -> None:
    described = " x ".join(map(str, shape))
    if len(shape) < 3 or min(shape[:3]) < 2 or min(shape) < 1:
        raise InputError(f"{path} has {described} voxels, and so is no volume: pass a 3-D or 4-D image.")
    if 4 * prod(map(int, shape)) > psutil.virtual_memory().total:
        raise InputError(f"{path} claims {described} voxels, more than fit in memory: split or crop it.")


def _check_shape(path: Path, shape: tuple[int, ...]) -> None:
    sizes = [int(size) for size in shape]
    described = " x ".join(map(str, sizes))
    if len(sizes) < 3 or min(sizes[:3]) < MIN_VOXELS_PER_AXIS or min(sizes) < 1:
        raise InputError(f"{path} has {described} voxels, too few for a brain: pass the 3-D anatomical scan.")
    if prod(sizes[3:]) > MAX_STACKED_RUNS:
        raise InputError(
            f"{path} holds {prod(sizes[3:])} volumes, so it looks like a functional series: "
            "pass the 3-D anatomical scan."
        )
    if prod(sizes) > MAX_VOXELS:
        raise InputError(
            f"{path} claims {described} voxels, more than can be processed: crop it to the head."
        )
