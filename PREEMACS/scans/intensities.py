"""Taking out of a scan the values that are not signal."""

import numpy as np
from scipy import ndimage

from PREEMACS.system.kernels import kernel

SAMPLE_SIZE = 500_000
CEILING = 2.0  # times the 99.9th percentile: above all tissue, and too low to ring when interpolated
FILLED_BORDER_SHARE = 0.8
# A larger share of the voxels is negative in a z-scored scan, or in an MP2RAGE from -0.5 to 0.5.
SHIFTED_SHARE = 0.3
MIN_SOUND_NEIGHBOURS = 4  # a bad voxel is mended if this many of its 6 neighbours are sound


def clean(data: np.ndarray) -> list[str]:
    """Make one run finite and non-negative, with no spikes and a background of zero, in place.

    Returns the warnings for the user.
    """
    stride = max(round(np.cbrt(data.size / SAMPLE_SIZE)), 1)
    sample = data[::stride, ::stride, ::stride]  # a view, which follows the changes below
    doubts = []
    fill = _background_fill(data)
    floor = _negative_floor(sample[np.isfinite(sample) & (sample != fill)])
    background = _reaching_the_border(data == fill) if fill is not None and (fill or floor) else None
    if floor:
        data -= floor
        doubts.append(f"has negative tissue, so {-floor:.3g} was added to every voxel.")
    _mend_lone_voxels(data)
    np.nan_to_num(data, copy=False, posinf=0, neginf=0)
    if background is not None:
        data[background] = 0
    signal = sample[sample > 0]
    np.clip(data, 0, CEILING * np.percentile(signal, 99.9) if signal.size else None, out=data)
    return doubts


def _negative_floor(values: np.ndarray) -> float:
    """Return the true zero of a scan whose tissue is negative, or 0 if only noise or padding is."""
    negative = values[values < 0]
    if negative.size <= SHIFTED_SHARE * values.size:
        return 0.0
    low, high = np.percentile(values, [1, 99])
    is_varied = np.mean(negative > low / 2) > 0.02
    return float(low) if is_varied and -np.median(negative) > 0.1 * high else 0.0


def _background_fill(data: np.ndarray) -> float | None:
    """Return the constant that a tool left around a stripped brain, or None if there is none."""
    usual = np.median(border := _border(data))
    return float(usual) if np.mean(border == usual) > FILLED_BORDER_SHARE else None


def _reaching_the_border(mask: np.ndarray) -> np.ndarray:
    parts, count = ndimage.label(mask)
    return (np.bincount(_border(parts), minlength=count + 1) > 0)[parts] & mask


def _border(data: np.ndarray) -> np.ndarray:
    return np.concatenate([data.take([0, -1], axis).ravel() for axis in range(3)])


@kernel()
def _mend_lone_voxels(data: np.ndarray) -> None:
    """Replace each lone NaN, infinite or negative voxel by its neighbours' mean, to leave no hole."""
    mended = []
    for i in range(1, data.shape[0] - 1):
        for j in range(1, data.shape[1] - 1):
            for k in range(1, data.shape[2] - 1):
                if 0 <= data[i, j, k] < np.inf:
                    continue
                total, count = 0.0, 0
                for step in (-1, 1):
                    for value in (data[i + step, j, k], data[i, j + step, k], data[i, j, k + step]):
                        if 0 <= value < np.inf:
                            total, count = total + value, count + 1
                if count >= MIN_SOUND_NEIGHBOURS:
                    mended.append((i, j, k, total / count))
    for i, j, k, mean in mended:
        data[i, j, k] = mean
