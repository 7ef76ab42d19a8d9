"""Smooth multiplicative bias fields. Each has a median of 1 in the brain."""

import ants
import numpy as np

from PREEMACS.io.itk import to_ants
from PREEMACS.io.volume import Volume

N4_VOXEL_MM = 2.0  # the field is smooth, and finer voxels only cost time
N4_SPLINE_MM = 100.0
N4_ITERATIONS = [30, 30, 25, 15]
PRODUCT_SIGMA_MM = 5.0


def n4_field(scan: Volume, mask: Volume) -> Volume:
    """The N4 field, on a coarse grid around the brain. Sample it where it is needed."""
    grid = mask.cropped(mask.data, margin_mm=1).rescaled(N4_VOXEL_MM)
    small = scan.resampled(grid)
    inside = (mask.resampled(grid).data > 0.9) & (small.data > 0)
    low, high = np.percentile(small.data[inside], [2, 99.8])
    field = ants.n4_bias_field_correction(
        to_ants(grid.like(np.maximum(small.data, low))),
        mask=to_ants(grid.like(inside & (small.data > low) & (small.data < high))),
        shrink_factor=1,
        convergence={"iters": N4_ITERATIONS, "tol": 1e-6},
        spline_param=N4_SPLINE_MM,
        return_bias_field=True,
    ).numpy()
    # Splines run wild where no brain holds them.
    field = np.clip(field, field[inside].min(), field[inside].max())
    return grid.like(field / np.median(field[inside]))


def product_field(t1: Volume, t2: Volume, mask: np.ndarray) -> np.ndarray:
    """The field left in sqrt(T1w x T2w), where grey and white contrast cancels (Rilling et al. 2012)."""
    product = np.sqrt(t1.data * t2.data)
    covered = mask & (product > 0)
    rough = t1.like(product).local_mean(covered, PRODUCT_SIGMA_MM)
    flattened = product / rough
    tissue = covered & (flattened > flattened[covered].mean() - 0.5 * flattened[covered].std())
    field = t1.like(product).local_mean(tissue, PRODUCT_SIGMA_MM)
    return field / np.median(field[mask])
