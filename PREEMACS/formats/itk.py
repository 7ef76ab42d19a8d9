"""ITK's transform files, which ANTs reads. They hold LPS coordinates, and ours are RAS.

nitransforms cannot write a composite file and rounds a matrix to six digits, and ANTs is slow to import.
"""

import re
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np
from nibabel.affines import from_matvec

from PREEMACS.image.volume import Volume
from PREEMACS.system.files import atomic, write_text

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
SHIFT_STEP_MM = 1 / 128  # far below any registration's error, and the file is a fifth of the size

Step: TypeAlias = np.ndarray | Volume  # a 4x4 matrix, or shifts in mm that are zero beyond their grid


def write_affine(path: Path, matrix: np.ndarray) -> None:
    """Write an ITK text transform. As in ITK, `matrix` maps the target's RAS mm to the source's."""
    numbers = " ".join(f"{value:.12g}" for value in _parameters(matrix))
    write_text(
        path,
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n",
    )


def read_affine(path: Path) -> np.ndarray:
    """Read an ITK text transform as a matrix from the target's RAS mm to the source's."""
    lines = dict(re.findall(r"(?m)^(\w*Parameters):(.*)", path.read_text("utf-8")))
    return _affine_of(*(np.array(lines[key].split(), "f8") for key in ("Parameters", "FixedParameters")))


def _affine_of(parameters: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the RAS matrix of an ITK affine transform's twelve parameters and its centre of rotation."""
    linear = parameters[:9].reshape(3, 3).astype("f8")
    return RAS_TO_LPS @ from_matvec(linear, parameters[9:] + centre - linear @ centre) @ RAS_TO_LPS


def write_composite(path: Path, steps: Sequence[Step]) -> None:
    """Write an .h5 transform whose steps, in this order, take the target's RAS mm to the source's."""
    stream = BytesIO()  # on a full disk, HDF5's own error would not say so
    with h5py.File(stream, "w") as file:
        group = file.create_group("TransformGroup")
        _add_transform(group, "Composite")
        for step in reversed(steps):  # ITK applies the last first
            if isinstance(step, Volume):
                _add_transform(group, "DisplacementField", *_field_parameters(step))
            else:
                _add_transform(group, "Affine", _parameters(step), np.zeros(3))
    with atomic(path) as partial:
        partial.write_bytes(stream.getvalue())


def read_composite(path: Path) -> list[Step]:
    """Read the steps of an .h5 transform that `write_composite` or ANTs has written."""
    with h5py.File(BytesIO(path.read_bytes())) as file:  # HDF5 would lock it, which network disks may refuse
        parts = [file[f"TransformGroup/{number}"] for number in range(1, len(file["TransformGroup"]))]
        stored = [(part["TransformParameters"][:], part["TransformFixedParameters"][:]) for part in parts]
    return [
        _affine_of(values, fixed) if len(fixed) == 3 else _field_of(values, fixed)
        for values, fixed in reversed(stored)
    ]


def _parameters(matrix: np.ndarray) -> np.ndarray:
    lps = RAS_TO_LPS @ matrix @ RAS_TO_LPS
    return np.array([*lps[:3, :3].ravel(), *lps[:3, 3]])


def _field_parameters(shifts: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Return the shifts with x running fastest, and their grid: size, origin, spacing and directions."""
    lps, spacing = RAS_TO_LPS @ shifts.affine, shifts.spacing_mm
    steps = np.round(shifts.data.transpose(2, 1, 0, 3) * (RAS_TO_LPS.diagonal()[:3] / SHIFT_STEP_MM)) + 0.0
    grid = [*shifts.shape, *lps[:3, 3], *spacing, *(lps[:3, :3] / spacing).ravel()]
    return steps.ravel() * SHIFT_STEP_MM, np.array(grid)


def _field_of(values: np.ndarray, grid: np.ndarray) -> Volume:
    shape, origin, spacing, directions = grid[:3].astype(int), grid[3:6], grid[6:9], grid[9:].reshape(3, 3)
    shifts = values.reshape(*shape[::-1], 3).transpose(2, 1, 0, 3).astype("f4", order="C")
    shifts[..., :2] *= -1
    return Volume(shifts, RAS_TO_LPS @ from_matvec(directions * spacing, origin))


def _add_transform(
    group: h5py.Group, kind: str, values: np.ndarray | None = None, fixed: np.ndarray | None = None
) -> None:
    own = group.create_group(str(len(group)))
    own.create_dataset("TransformType", data=[f"{kind}Transform_float_3_3"], dtype=h5py.string_dtype("ascii"))
    if values is not None:
        own["TransformFixedParameters"] = fixed
        own.create_dataset("TransformParameters", data=values.astype("f4"), compression=1, shuffle=True)
