"""Telling which coordinates a user's volume is in, and the matrix that takes an animal into them."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.headers import affine_mm, open_image
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SCAN, OutputPaths
from PREEMACS.projection.owners import named_in, same_label
from PREEMACS.projection.series import Series
from PREEMACS.references.file_names import entity
from PREEMACS.references.nmt_versions import (
    ASYMMETRIC,
    OLDER,
    PARTLY,
    REMEDY,
    fills_nmt,
    mentions_nmt,
    names_older_nmt,
    nearly_fills_nmt,
    share_in_box,
)
from PREEMACS.references.space import NMT
from PREEMACS.system.files import read_json

ORIGINAL, OUTPUT = "orig", "T1w"
SPELLINGS = {"orig": ORIGINAL, "scanner": ORIGINAL, "nmt": NMT.name, NMT.name.lower(): NMT.name}
SPELLINGS |= dict.fromkeys(("t1w", "t2w", "anat", "native"), OUTPUT)
CHOICES = f"--from {ORIGINAL} (the raw scan), {OUTPUT} (our results) or {NMT.name}"


def named_coordinates(text: str) -> str:
    if text.lower() not in SPELLINGS:
        raise InputError(f"A volume cannot be taken from the space {text}: use {CHOICES}, or --align.")
    return SPELLINGS[text.lower()]


def evident_coordinates(series: Series, animals: Sequence[OutputPaths]) -> str | None:
    """Return the coordinates that a file's name or grid shows it to be in, or None if neither does."""
    path, named = series.path, entity(series.path, "space")
    spelled = SPELLINGS.get((named or "").lower())
    if spelled not in (None, NMT.name):
        return spelled
    for animal, (key, coordinates) in product(animals, ((SCAN, OUTPUT), ("original_mask", ORIGINAL))):
        if not named and is_on_grid_of(series.volume, animal.path(key)):
            return coordinates
    if not series.is_oriented:
        raise InputError(
            f"{path} has no orientation in its header, so left and right may be swapped: "
            f"convert it again, or if it lies as stored, add {CHOICES}."
        )
    is_older = names_older_nmt(path) and not fills_nmt(series.volume)
    if is_older or ASYMMETRIC.search(path.name):
        other = OLDER if is_older else "the asymmetric NMT"
        raise InputError(f"{path} is named for {other}: {REMEDY}, or overrule its name with {CHOICES}.")
    if named and not named.lower().startswith("nmt"):
        raise InputError(
            f"{path} is in the space {named}, which PREEMACS has no way from: "
            f"pass the volume in the animal's own space, or overrule its name with {CHOICES}."
        )
    if mentions_nmt(path) or fills_nmt(series.volume):
        return NMT.name
    could_be_own = (held_share(series, own, one) > PARTLY for one in animals for own in (ORIGINAL, OUTPUT))
    return NMT.name if nearly_fills_nmt(series.volume) and not any(could_be_own) else None


def held_share(series: Series, coordinates: str, animal: OutputPaths) -> float:
    """Return the share of an animal's brain that a volume's box holds, taking it to be in `coordinates`."""
    brain = Volume.load(animal.path("mask")).moved(matrix_into(coordinates, animal))
    return share_in_box(series.volume, brain.points_mm(brain.data > 0))


def check_shares_place(series: Series, reference: Series) -> None:
    """Refuse a reference from another session than the volume, unless they have one grid."""
    own, other = (named_in(one.path, "ses") for one in (series, reference))
    if own and other and not same_label(own, other) and not is_on_grid_of(series.volume, reference.path):
        raise InputError(
            f"{series.path} is from ses-{own}, and {reference.path} from ses-{other}: "
            "pass an image of its own session to --reference."
        )


def matrix_into(coordinates: str, animal: OutputPaths) -> np.ndarray:
    """Return the matrix from the mm of an animal's results to `coordinates`, which are orig or T1w."""
    if coordinates == OUTPUT:
        return np.eye(4)
    return np.linalg.inv(read_json(animal.path("sidecar"))["InputToOutput"])


def is_on_grid_of(volume: Volume, path: Path) -> bool:
    image = open_image(path, is_anatomical=False)
    return image.shape[:3] == volume.shape and np.allclose(affine_mm(image), volume.affine, atol=0.01)
