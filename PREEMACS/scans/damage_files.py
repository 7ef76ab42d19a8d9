"""Reading a user's outline of damage: a lesion mask, or a damage file that they have corrected."""

from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.scans.masks import MAX_LABEL, Mask, is_mask
from PREEMACS.scans.reading import read_volumes

HIDDEN = 2  # in a damage file, every other label means removed
MIN_COVERED_SHARE = 0.4  # an outline of an implant may take in much of the scalp and the air
ROUNDING = 0.02  # labels that were saved with a scale factor are not quite whole
DAMAGE_NAME = "desc-damage_dseg"


def read_outline(path: Path, is_damage_file: bool = False) -> Volume:
    """Read labels of 1 for removed and 2 for hidden. A blank image says that there is no damage.

    Only a damage file, or one that is named as such, has the second label. A lesion mask has only the first.
    """
    layers = read_volumes(path)
    values = np.nan_to_num([layer.data for layer in layers])
    labels = values.round()
    are_labels = labels.min() >= 0 and labels.max() <= MAX_LABEL and abs(values - labels).max() < ROUNDING
    inside = labels.any(0) if are_labels else _graded(values.max(0), path)
    if are_labels and (is_damage_file or DAMAGE_NAME in path.name):
        inside = np.where((labels == HIDDEN).any(0), HIDDEN, inside)
    return layers[0].like(inside.astype("u1"))


def _graded(values: np.ndarray, path: Path) -> np.ndarray:
    """Read a mask whose values are not labels.

    A small one with a soft edge has no flat core to show its height, so it is cut at half its peak.
    """
    inside, filled = Mask.read(path).volume.data, values[values > 0]
    fades = (
        len(np.unique(filled)) > MAX_LABEL and np.median(filled) < values.max() / 2 and not is_mask(values)
    )
    return inside & (values >= values.max() / 2) if fades else inside


def outline_on(outline: Volume, grid: Volume, path: Path) -> np.ndarray:
    """Return an outline's labels on another grid, which must cover them. `path` is its file."""
    if not outline.data.any():
        return np.zeros(grid.shape, "u1")
    labels = outline.resampled(grid, order=0).data.astype("u1")
    covered = grid.like(np.ones(grid.shape, "u1")).resampled(outline, order=0).data[outline.data > 0]
    if covered.mean() < MIN_COVERED_SHARE or not labels.any():
        raise InputError(f"{path} does not overlay the brain: draw the damage on this animal's scan.")
    return labels


def read_damage(path: Path, grid: Volume) -> np.ndarray:
    return outline_on(read_outline(path, is_damage_file=True), grid, path)
