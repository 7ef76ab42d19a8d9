"""The mutual information of two images (Mattes et al. 2003), which holds between any two contrasts."""

import numpy as np
from scipy import ndimage

BINS = 128
KERNEL_BINS = 2.5  # the width of a B-spline over 32 bins
FLOOR = 1e-9  # added to the joint density, so that a pair of levels that never occurs has a finite cost

_KERNEL = ndimage.gaussian_filter1d(np.eye(BINS), KERNEL_BINS, axis=0)


class Information:
    """Compares the values of a fixed image with those of a moving one. Both lie between 0 and 1."""

    def __init__(self, fixed: np.ndarray, weights: np.ndarray | None = None) -> None:
        self._rows = BINS * np.rint(fixed.ravel() * (BINS - 1)).astype(int)
        self._weights = np.ones(fixed.size, "f4") if weights is None else weights.ravel().astype("f4")
        self._weights /= self._weights.sum()

    def __call__(self, moving: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the information, and its derivative by each of the moving values."""
        places = np.clip(moving.ravel(), 0, 1) * np.float32(BINS - 1.001)
        columns = places.astype(int)
        cells, above = self._rows + columns, (places - np.floor(places)) * self._weights
        upper = np.bincount(cells, above, BINS**2)
        counts = np.bincount(cells, self._weights, BINS**2) - upper + np.roll(upper, 1)
        information, surprise = _information(_KERNEL @ counts.reshape(BINS, BINS).clip(0) @ _KERNEL.T)
        slopes = np.diff(_KERNEL.T @ surprise @ _KERNEL, append=0) * (BINS - 1)
        pulls = slopes.astype("f4").ravel()[cells] * self._weights
        return information, pulls.reshape(moving.shape)


def binned_information(first: np.ndarray, second: np.ndarray, bins: int) -> float:
    """Return the mutual information of two arrays of bin numbers. It is quick, but has no derivative."""
    counts = np.bincount(first * bins + second, minlength=bins**2)
    return _information(counts.reshape(bins, bins) / len(first))[0]


def _information(joint: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a joint density's mutual information, and each cell's log ratio to what chance would give."""
    joint = joint + FLOOR
    surprise = np.log(joint / np.outer(joint.sum(1), joint.sum(0)))
    return float(np.vdot(joint, surprise)), surprise


def on_unit_scale(image: np.ndarray) -> np.ndarray:
    """Scale an image from 0 to 1. Bright vessels are clipped, or they would squeeze the rest into one bin."""
    return np.clip(image / np.percentile(image[image > 0], 99.5), 0, 1).astype("f4", copy=False)
