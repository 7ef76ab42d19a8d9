"""Smooth multiplicative bias fields. Each has a median of 1 in the brain."""

import numpy as np

from PREEMACS.io.volume import Volume
from PREEMACS.preprocessing.n4 import n4

N4_VOXEL_MM = 2.0  # the field is smooth, and finer voxels only cost time
N4_SPLINE_MM = 100.0
N4_ITERATIONS = [30, 30, 25, 15]
STRONG_RATIO = 1.5  # N4 finds less than this in an ordinary scan, and only half of a surface coil's field
SETTLED_RATIO = 1.25
MAX_ROUNDS = 4
PRODUCT_SIGMA_MM = 5.0


def n4_field(scan: Volume, mask: Volume) -> Volume:
    """Estimate the bias field with N4, on a coarse grid around the brain."""
    grid = mask.cropped(mask.data, margin_mm=1).empty_grid(N4_VOXEL_MM)
    small = scan.resampled(grid)
    inside = (mask.resampled(grid).data > 0.9) & (small.data > 0)
    field = _n4(small, inside)
    if _ratio(field[inside]) > STRONG_RATIO:
        field = _log_linear_field(small.data, inside)
        for _ in range(MAX_ROUNDS):
            step = _n4(grid.like(small.data / field), inside)
            field *= step
            if _ratio(step[inside]) < SETTLED_RATIO:
                break
    return grid.like(field / np.median(field[inside]))


def _n4(image: Volume, inside: np.ndarray) -> np.ndarray:
    low, high = np.percentile(image.data[inside], [2, 99.8])
    usual = inside & (image.data > low) & (image.data < high)
    return _clipped_to_brain(n4(image, usual, N4_SPLINE_MM, N4_ITERATIONS), inside)


def _log_linear_field(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Fit a bias field whose logarithm is linear. A curved one would also take out anatomy."""
    terms = np.stack([*np.indices(image.shape), np.ones(image.shape)], -1)
    weights = np.linalg.lstsq(terms[inside], np.log(image[inside]), rcond=None)[0]
    field = _clipped_to_brain(np.exp(terms @ weights), inside)
    return (field / np.median(field[inside])).astype("f4")


def _clipped_to_brain(field: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Clip a field to its range inside the brain, since a fit runs wild outside it."""
    return np.clip(field, field[inside].min(), field[inside].max())


def _ratio(field: np.ndarray) -> float:
    low, high = np.percentile(field, [2, 98])
    return float(high / low)


def product_field(t1: Volume, t2: Volume, mask: np.ndarray) -> np.ndarray:
    """Estimate the bias in sqrt(T1w x T2w), where grey-white contrast cancels (Rilling et al. 2012)."""
    product = np.sqrt(t1.data * t2.data)
    covered = mask & (product > 0)
    rough = t1.like(product).local_mean(covered, PRODUCT_SIGMA_MM)
    flattened = product / rough
    tissue = covered & (flattened > flattened[covered].mean() - 0.5 * flattened[covered].std())
    field = t1.like(product).local_mean(tissue, PRODUCT_SIGMA_MM)
    return field / np.median(field[mask])
