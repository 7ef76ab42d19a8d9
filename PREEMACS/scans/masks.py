"""Reading a mask, however an editor or another tool has saved it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.scans.reading import read_volumes

MAX_LABEL = 16  # whole numbers up to this are labels, and never the steps of a soft edge
MAX_PROBABILITY = 1.5  # splines overshoot 1
MAX_FILLED_SHARE = 0.9  # a mask fills less of its image, since even a tight box around a brain is half empty
MIN_FREESURFER_LEVEL = 50  # its tissue is near 110, and its brush is 255
MIN_OVERLAP = 0.9


@dataclass(frozen=True)
class Mask:
    """A user's mask as True and False, on the grid of its own file."""

    path: Path
    volume: Volume
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "Mask":
        """Read a binary or painted mask, a soft one, a label image or a stripped scan. Layers are joined."""
        layers = read_volumes(path)
        values = np.max([_with_brush_restored(np.nan_to_num(layer.data)) for layer in layers], axis=0)
        if values.min() == values.max():
            raise InputError(f"{path} is blank, with one value in every voxel: draw the mask in it.")
        warnings = []
        if height := _height_of_soft_mask(values):
            inside = values >= height / 2
        elif _marks_erased_with_ones(values, path):
            inside = values > 1
            if is_mask(values):
                warnings.append(
                    f"The {np.count_nonzero(values == 1):,} voxels of 1 in {path.name} count as erased, "
                    "as in FreeSurfer. If you painted them, save the mask as NIfTI."
                )
        else:
            inside = values > 0
        if inside.mean() > MAX_FILLED_SHARE and not is_mask(values):
            raise InputError(f"{path} holds many values, like a scan: save a mask of 0 and 1.")
        return cls(path, layers[0].like(inside), tuple(warnings))

    def on(self, grid: Volume) -> np.ndarray:
        """Return the mask on another grid, which must cover it."""
        inside = self.volume.resampled(grid, order=0).data > 0
        if inside.sum() * grid.voxel_mm3 < MIN_OVERLAP * self.volume.data.sum() * self.volume.voxel_mm3:
            raise InputError(f"{self.path} does not overlay the scan: draw the mask on that scan.")
        return inside


def read_mask(path: Path, grid: Volume) -> np.ndarray:
    """Read one of an animal's masks, which the user may have corrected, on the grid of its scan."""
    try:
        return Mask.read(path).on(grid)
    except InputError as error:
        remedy = "draw it on the preprocessed scan, or delete it to go back to the automatic mask."
        raise InputError(f"{str(error).rsplit(': ', 1)[0]}: {remedy}") from error


def _with_brush_restored(values: np.ndarray) -> np.ndarray:
    """Restore a brush of 255 that a signed type stored as -1. Other negative values become 0."""
    is_brush = values.min() < 0 <= values[0, 0, 0] and len(np.unique(values)) <= MAX_LABEL
    return np.where(values < 0, values % 256 if is_brush else 0, values)


def _height_of_soft_mask(values: np.ndarray) -> float | None:
    """Return the value inside a mask that fades out at its edge, or None for any other image."""
    filled = values[values > 0]
    fractions = filled[filled % 1 > 0]
    if not fractions.size and (filled.max() <= MAX_LABEL or len(np.unique(filled)) <= 3):
        return None
    is_share = fractions.size and fractions.max() < MAX_PROBABILITY
    height = min(filled.max(), 1) if is_share else np.percentile(filled[filled > filled.max() / 10], 90)
    core, skirt = values >= height / 2, (values > height / 10) & (values < height / 2)
    is_flat = np.mean(abs(values[core] / height - 1) < 0.02) > 0.5
    # Labels are flat and tissue is rough, where a soft edge keeps rising along one axis or another.
    steps = ((np.roll(values, 1, axis) - values, values - np.roll(values, -1, axis)) for axis in range(3))
    is_rising = np.any([before[skirt] * after[skirt] > 0 for before, after in steps], 0)
    rising = is_rising.sum() / max(skirt.sum(), 1)
    if is_share:
        return float(height) if is_flat or rising > 0.99 else None
    is_soft = is_flat and rising > 0.9 and skirt.sum() < core.sum()
    return float(np.median(values[core])) if is_soft else None


def _marks_erased_with_ones(values: np.ndarray, path: Path) -> bool:
    """Return whether voxels of 1 are erased, as FreeSurfer's editors mark them in brainmask.mgz."""
    ones, others = np.count_nonzero(values == 1), values[values > 1]
    if not ones or others.size < ones / 3:  # then the others are strokes on a mask of 1s
        return False
    is_mgh = path.suffix.lower() in (".mgz", ".mgh")
    return not is_mask(values) or bool(is_mgh and MIN_FREESURFER_LEVEL <= np.median(others) <= 255)


def is_mask(values: np.ndarray) -> bool:
    """Return whether an image looks like a mask or labels, in which many neighbouring voxels are equal."""
    own, next_one = values[1:, 1:, 1:], values[:-1, :-1, :-1]
    lit = own > np.median(values[values > values.mean()]) / 10
    return not np.mean(np.isclose(own[lit], next_one[lit], rtol=2e-3)) < 0.4
