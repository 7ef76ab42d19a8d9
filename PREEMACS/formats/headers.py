"""Opening a scan, and reading and checking its header before any of its voxels."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import TypeAlias

import nibabel as nb
import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.image import limits
from PREEMACS.image.file_types import bytes_per_value, declared_shape, is_itk_format, most_bytes_in

MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}
READ_FAILURES = (OSError, EOFError, ValueError, TypeError, OverflowError, struct.error, zlib.error,
                 nb.filebasedimages.ImageFileError, nb.spatialimages.HeaderDataError,
                 nb.freesurfer.mghformat.MGHError)  # fmt: skip
PLACEMENT_FIELDS = (
    *("qform_code", "sform_code"),
    *(f"quatern_{part}" for part in "bcd"),
    *(f"{name}_{axis}" for name in ("qoffset", "srow") for axis in "xyz"),
)

Image: TypeAlias = nb.spatialimages.SpatialImage


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a library's failure to read a scan into an InputError that names the file."""
    try:
        yield
    except READ_FAILURES as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"{path} cannot be read as a scan ({cause}): copy or convert it again.") from error


def open_image(file: Path, named: Path | None = None, is_anatomical: bool = True) -> Image:
    """Open an image and check its header. Errors name `named`, if `file` was converted from that."""
    path, check_shape = named or file, limits.check_scan_shape if is_anatomical else limits.check_series_shape
    with reading(path):
        if shape := declared_shape(file):  # their libraries read the whole file to open it
            check_shape(path, shape)
        if is_itk_format(file):
            limits.check_room(path, prod(shape) * bytes_per_value(file), most_bytes_in(file))
            from PREEMACS.formats.itk_images import read_itk_image  # a slow import

            image = read_itk_image(file)
        else:
            image = nb.load(file)
        if not isinstance(image, nb.spatialimages.SpatialImage):
            raise InputError(f"{path} is not a volume: pass the 3-D anatomical scan.")
        check_shape(path, image.shape)
        limits.check_claim(path, image)
        limits.check_placement(path, affine_mm(image))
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
    """Return warnings about the header's orientation, each worded to follow the file's name."""
    if not isinstance(image, nb.AnalyzeImage):
        return []
    is_nifti = isinstance(image, nb.Nifti1Pair)
    forms = [name for name in ("sform", "qform") if is_nifti and image.header[f"{name}_code"]]
    if not forms:
        return ["has no orientation in its header, so left and right may be swapped."]
    if len(forms) == 1:
        return [f"has only its {forms[0]} set, which is used."]
    try:
        if np.linalg.det(image.get_sform()) * np.linalg.det(image.get_qform()) < 0:
            return ["has a qform and an sform that disagree, even on left and right. The sform is used."]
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
