"""Bias correction of the training brains by ANTs's N4 (Tustison et al. 2010)."""

import ants
import numpy as np

from PREEMACS.formats.ants_calls import repeatable_ants, to_ants
from PREEMACS.image.volume import Volume

N4_VOXEL_MM = 2.0  # the field is smooth, and finer voxels only cost time
N4_SPLINE_MM = 100.0
N4_ITERATIONS = [30, 30, 25, 15]
STRONG_RATIO = 1.5  # N4 finds less than this in an ordinary scan, and only half of a surface coil's field
SETTLED_RATIO = 1.25
MAX_ROUNDS = 4


def n4_field(scan: Volume, mask: Volume) -> Volume:
    """Estimate the bias field with N4, on a coarse grid around the brain.

    N4 removes only part of a strong field, so there it is repeated from a log-linear start.
    """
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
    with repeatable_ants():
        field = ants.n4_bias_field_correction(
            to_ants(image),
            to_ants(image.like(usual)),
            shrink_factor=1,
            convergence={"iters": N4_ITERATIONS, "tol": 0},
            spline_param=N4_SPLINE_MM,
            return_bias_field=True,
        )
    return _clipped_to_brain(field.numpy(), inside)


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
    """Return a field's strength, as the ratio of its highest values to its lowest."""
    low, high = np.percentile(field, [2, 98])
    return float(high / low)
