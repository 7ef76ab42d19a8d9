"""NRRD and MetaImage files, as 3D Slicer and ITK-SNAP save them, read by ITK."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import ants
import nibabel as nb
import numpy as np
from nibabel.affines import from_matvec
from numpy.lib.recfunctions import unstructured_to_structured

from PREEMACS.formats.ants_calls import repeatable_ants
from PREEMACS.formats.itk import RAS_TO_LPS
from PREEMACS.image.file_types import header_fields, stored_parts

ORIENTATION_FIELDS = {"space", "transformmatrix", "orientation", "rotation"}
MM_PER_UNIT = {"m": 1e3, "cm": 10.0, "um": 1e-3, "µm": 1e-3, "micron": 1e-3, "microns": 1e-3}


def read_itk_image(path: Path) -> nb.Nifti1Image:
    """Read the whole file into the NIfTI image that holds the same voxels in the same places."""
    fields = header_fields(path)
    is_packed_inside = (fields.get("compresseddata"), fields.get("elementdatafile")) == ("True", "LOCAL")
    if is_packed_inside and "compresseddatasize" not in fields:  # ITK would return whatever was in memory
        raise ValueError("its header lacks CompressedDataSize")
    with _readable_by_itk(path) as name:
        header, found = ants.image_header_info(name), ants.image_read(name)
    data = found.numpy()
    is_colour = header["pixelclass"] in ("rgb", "rgba")
    has_three_bytes = (header["nComponents"], header["pixeltype"]) == (3, "unsigned_char")
    if is_colour or (has_three_bytes and "ndims" in fields):  # MetaImage has no type for colours
        data = unstructured_to_structured(data[..., :3].astype("u1"), None, "RGB")
    unit = re.match(r'"(.*?)"', fields.get("space units", ""))
    scaling = np.diag([MM_PER_UNIT.get(unit[1] if unit else "mm", 1.0)] * 3 + [1])
    placement = from_matvec(found.direction[:3, :3] * found.spacing[:3], found.origin[:3])
    image = nb.Nifti1Image(data, scaling @ RAS_TO_LPS @ placement)
    code = "scanner" if ORIENTATION_FIELDS & fields.keys() else "unknown"
    image.header.set_sform(image.affine, code)
    image.header.set_qform(image.affine, code)
    return image


@contextmanager
def _readable_by_itk(path: Path) -> Iterator[str]:
    """Yield a name with a lower-case extension, and turn ITK's failures into ValueError."""
    with repeatable_ants(), TemporaryDirectory() as folder:
        if not path.suffix.islower():
            for part in stored_parts(path)[1:]:
                Path(folder, part.name).symlink_to(part.absolute())
            (link := Path(folder, path.stem + path.suffix.lower())).symlink_to(path.absolute())
            path = link
        try:
            yield str(path)
        except (RuntimeError, KeyError) as error:
            raise ValueError("it is cut short, or its header is damaged") from error
