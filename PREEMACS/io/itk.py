"""Calling ANTs repeatably, and converting between our RAS coordinates and its LPS ones."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import ants
import numpy as np
from nibabel.affines import from_matvec

from PREEMACS.environment import environment
from PREEMACS.io.files import copy_file, write_text
from PREEMACS.io.volume import Volume

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


@contextmanager
def repeatable_ants() -> Iterator[None]:
    """Give ANTs one thread and a fixed seed, because threads add up their sums in a varying order.

    Every call of ANTs needs this, since ITK keeps the number of threads that its first call finds.
    """
    seed = os.environ.get("ANTS_RANDOM_SEED", "1")  # registrations sample voxels at random
    with environment(ANTS_RANDOM_SEED=seed, ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS="1"):
        yield


@repeatable_ants()
def to_ants(volume: Volume) -> ants.ANTsImage:
    affine = RAS_TO_LPS @ volume.affine
    return ants.from_numpy(
        volume.data.astype("f4"),
        origin=affine[:3, 3].tolist(),
        spacing=volume.spacing_mm.tolist(),
        direction=affine[:3, :3] / volume.spacing_mm,
        has_components=volume.data.ndim > 3,
    )


def write_affine(path: Path, matrix: np.ndarray) -> None:
    """Write an ITK text transform. As in ITK, `matrix` maps the target's RAS mm to the source's."""
    lps = RAS_TO_LPS @ matrix @ RAS_TO_LPS
    numbers = " ".join(f"{value:.12g}" for value in [*lps[:3, :3].ravel(), *lps[:3, 3]])
    write_text(
        path,
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n",
    )


@repeatable_ants()
def write_composite(path: Path, matrix: np.ndarray, shifts: Volume) -> None:
    """Write an ITK .h5 transform that shifts the target's RAS mm, and then maps them to the source's."""
    lps = RAS_TO_LPS @ matrix @ RAS_TO_LPS
    field = ants.transform_from_displacement_field(to_ants(shifts.like(shifts.data @ RAS_TO_LPS[:3, :3])))
    affine = ants.create_ants_transform(matrix=lps[:3, :3], offset=lps[:3, 3])
    with TemporaryDirectory() as folder:
        ants.write_transform(ants.compose_ants_transforms([field, affine]), draft := f"{folder}/transform.h5")
        ants.read_transform(draft)  # on a full disk, ANTs leaves half a file and says nothing
        copy_file(Path(draft), path)


@repeatable_ants()
def read_affine(path: Path) -> np.ndarray:
    """Read an ITK affine transform as a matrix from the target's RAS mm to the source's."""
    transform = ants.read_transform(str(path), precision="double")
    linear, centre = transform.parameters[:9].reshape(3, 3), transform.fixed_parameters
    return RAS_TO_LPS @ from_matvec(linear, transform.parameters[9:] + centre - linear @ centre) @ RAS_TO_LPS
