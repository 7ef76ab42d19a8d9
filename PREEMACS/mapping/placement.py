"""In whose coordinates a user's volume is, and so where an animal's cortex lies in it."""

import logging
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel.affines import apply_affine

from PREEMACS.errors import InputError
from PREEMACS.io.files import read_json
from PREEMACS.io.headers import affine_mm
from PREEMACS.io.layout import SCAN, OutputPaths
from PREEMACS.io.volume import Volume
from PREEMACS.mapping.rigid import Pair
from PREEMACS.mapping.series import Series
from PREEMACS.spaces.nmt import animal_to_nmt
from PREEMACS.spaces.recognition import entity
from PREEMACS.spaces.shipped import shipped
from PREEMACS.spaces.space import NMT
from PREEMACS.surface.stored import load_head

ORIGINAL, OUTPUT = "orig", "T1w"
SPELLINGS = {"orig": ORIGINAL, "scanner": ORIGINAL, "nmt": NMT.name, NMT.name.lower(): NMT.name}
SPELLINGS |= dict.fromkeys(("t1w", "t2w", "anat", "native"), OUTPUT)
NMT_WORD = r"(?i)(^|[_.-])NMT"
CHOICES = f"--from {ORIGINAL} (the raw scan), {OUTPUT} (our results) or {NMT.name}"
SAME_FAULT = "The header of %s was corrected, and %s is taken to have the same fault. If not, add --from T1w."

log = logging.getLogger(__name__)


def named_coordinates(text: str) -> str:
    if text.lower() not in SPELLINGS:
        raise InputError(f"A volume cannot be taken from the space {text}: use {CHOICES}, or --align.")
    return SPELLINGS[text.lower()]


def evident_coordinates(series: Series, animals: Sequence[OutputPaths]) -> str | None:
    """Return the space that a file's space- entity or grid shows, or failing those a word in its name."""
    name, named = series.path.name, entity(series.path, "space")
    if named and named.lower() in SPELLINGS:
        return SPELLINGS[named.lower()]
    for animal, (key, coordinates) in product(animals, ((SCAN, OUTPUT), ("original_mask", ORIGINAL))):
        if not named and _is_on_grid_of(series.volume, animal.path(key)):
            return coordinates
    is_nmt = re.search(NMT_WORD, name) or (not named and _fills_nmt(series.volume))
    if is_nmt and "asym" not in name.lower():
        return NMT.name
    if named or is_nmt:
        raise InputError(
            f"{series.path} is in the space {named or 'of the asymmetric NMT'}, which PREEMACS has no way "
            f"from: pass the volume in the animal's own space, or overrule its name with {CHOICES}."
        )
    return None


def assumed_coordinates(series: Series, animal: OutputPaths) -> str:
    """Return the raw scan's, and say what speaks against that."""
    name, session = series.path.name, entity(series.path, "ses")
    if series.is_in_a_template:
        log.warning("%s is taken to be in the animal's space, against its header. See --from.", series.path)
    if session not in (None, animal.session):
        log.warning(
            "%s is from another session than %s: add --align unless it is aligned.", name, animal.name
        )
    if not np.allclose(matrix_into(ORIGINAL, animal), np.eye(4), atol=1e-4):
        log.warning(SAME_FAULT, animal.name, name)
    return ORIGINAL


def matrix_into(coordinates: str, animal: OutputPaths) -> np.ndarray:
    """Return the matrix from the mm of an animal's results to those of its raw scan, or to themselves."""
    if coordinates == OUTPUT:
        return np.eye(4)
    return np.linalg.inv(read_json(animal.path("sidecar"))["InputToOutput"])


def way_into(coordinates: str, animal: OutputPaths) -> Callable[[np.ndarray], np.ndarray]:
    if coordinates == NMT.name:
        return animal_to_nmt(animal)
    return partial(apply_affine, matrix_into(coordinates, animal))


def aligned(reference: Series, coordinates: str | None, animal: OutputPaths) -> np.ndarray:
    """Return the matrix from an animal's mm to those of an image that shows its brain."""
    if coordinates == NMT.name:
        raise InputError(f"{reference.path} is in NMT, which no rigid move undoes: leave out --align.")
    image = reference.mean
    if np.ptp(image.data) == 0:
        raise InputError(f"{reference.path} is blank: pass an image that shows the brain to --reference.")
    image = image.like(image.data - image.data.min())
    if not coordinates and np.linalg.det(matrix_into(ORIGINAL, animal)) < 0:  # likeness cannot tell the sides
        log.warning(SAME_FAULT, animal.name, reference.path.name)
        coordinates = ORIGINAL
    starts = [matrix_into(own, animal) for own in ([coordinates] if coordinates else [ORIGINAL, OUTPUT])]
    found = Pair(load_head(animal), image).aligned(starts)
    if not found.is_clear:
        log.warning(
            "The alignment of %s is doubtful, so look at its picture. "
            "An image that shows the anatomy, passed to --reference, aligns better.",
            reference.path.name,
        )
    return found.matrix


def _is_on_grid_of(volume: Volume, path: Path) -> bool:
    image = nb.load(path)
    return image.shape[:3] == volume.shape and np.allclose(affine_mm(image), volume.affine, atol=0.01)


def _fills_nmt(volume: Volume) -> bool:
    """Return whether a volume has NMT's box, at any voxel size and in any order of the axes."""
    own, nmt = (np.sort(grid.corners_mm(), axis=0) for grid in (volume, shipped().nmt_grid))
    return bool(np.allclose(own, nmt, atol=volume.spacing_mm.max()))
