"""Calling ANTs with repeatable results. It is slow to import, so an animal's own stages do without it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

import ants

from PREEMACS.formats.itk import RAS_TO_LPS
from PREEMACS.image.volume import Volume
from PREEMACS.system.environment import environment

_environment_lock = RLock()


@contextmanager
def repeatable_ants() -> Iterator[None]:
    """Give ANTs one thread and a fixed seed, because threads add up their sums in a varying order.

    Every call of ANTs needs this, since ITK keeps the number of threads that its first call finds.
    """
    with _environment_lock:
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
