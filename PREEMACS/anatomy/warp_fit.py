"""A smooth, invertible warp between two images on one grid, by greedy steps (Avants et al. 2008)."""

import numpy as np

from PREEMACS.anatomy.information import Information
from PREEMACS.image.filters import gaussian
from PREEMACS.image.volume import Volume

# Each level has a voxel size and a blur, both in the finest level's voxels, and a number of steps.
# More steps on the coarse levels, or a narrower flow, distort the deep structures and match no better.
LEVELS = ((4, 2.0, 8), (2, 1.0, 15), (1, 0.0, 12))
STEP_VOXELS = (0.25, 0.1)  # the longest shift in a level's first step, and in its last
FLOW_SIGMA_VOXELS = 2.2
INVERSION_LEVELS = ((2, 16), (1, 4))
INVERSION_RATE = 0.6  # a whole step would diverge where the warp doubles a length


def fitted_shifts(fixed: Volume, moving: Volume, counted: np.ndarray) -> Volume:
    """Return the shifts in mm from each voxel of `fixed` to its place in `moving`.

    Both lie on one upright grid of cubic voxels, with values from 0 to 1. Only `counted` voxels pull.
    """
    shifts, voxel_mm = fixed.like(np.zeros((*fixed.shape, 3), "f4")), fixed.spacing_mm[0]
    for shrink, blur, steps in LEVELS:
        grid = fixed.empty_grid(shrink * voxel_mm)
        own, other = (image.smoothed(blur * voxel_mm) for image in (fixed, moving))
        information = Information(own.sample_on(grid), fixed.like(counted).sample_on(grid))
        shifts, points = grid.like(shifts.sample_on(grid)), grid.points_mm()
        for step_voxels in np.geomspace(*STEP_VOXELS, steps):
            warped = other.sample(points + shifts.data)
            step = _flow(warped, information(warped)[1]) * np.float32(step_voxels * shrink * voxel_mm)
            shifts = grid.like(step + shifts.sample(points + step))
    return shifts


def inverted(shifts: Volume) -> Volume:
    """Return the shifts, on the same grid, that undo these."""
    back = shifts.like(-shifts.data)
    for shrink, rounds in INVERSION_LEVELS:
        grid = shifts.empty_grid(shrink * shifts.spacing_mm[0])
        back, points = grid.like(back.sample_on(grid)), grid.points_mm()
        for _ in range(rounds):
            back = grid.like(back.data - INVERSION_RATE * (back.data + shifts.sample(points + back.data)))
    return back


def _flow(warped: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Return the smooth direction in which the information rises, with a longest shift of 1."""
    flow = np.array([gaussian(pulls * slope, [FLOW_SIGMA_VOXELS] * 3, 3) for slope in np.gradient(warped)])
    flow[:, [0, -1]] = flow[:, :, [0, -1]] = flow[:, :, :, [0, -1]] = 0  # beyond the grid, nothing shifts
    flow /= np.sqrt(np.einsum("axyz,axyz->xyz", flow, flow).max()) + 1e-30
    return np.stack(list(flow), -1)
