"""Trilinear interpolation at scattered points."""

import numpy as np
from numba import njit, prange


@njit(cache=True, parallel=True)
def trilinear(data: np.ndarray, points: np.ndarray, to_voxels: np.ndarray) -> np.ndarray:
    """Sample `data` (x, y, z, channel) at `points` (n, 3), repeating its edge. Returns (n, channel).

    Several times faster than scipy's map_coordinates, which the surface loops cannot afford.
    """
    values = np.zeros((len(points), data.shape[3]), np.float32)
    for n in prange(len(points)):
        i, u = _cell(points[n], to_voxels[0], data.shape[0])
        j, v = _cell(points[n], to_voxels[1], data.shape[1])
        k, w = _cell(points[n], to_voxels[2], data.shape[2])
        for a in range(2):
            for b in range(2):
                for c in range(2):
                    weight = (u if a else 1 - u) * (v if b else 1 - v) * (w if c else 1 - w)
                    for channel in range(data.shape[3]):
                        values[n, channel] += weight * data[i + a, j + b, k + c, channel]
    return values


@njit(cache=True)
def _cell(point: np.ndarray, row: np.ndarray, size: int) -> tuple[int, float]:
    position = row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]
    position = min(position, size - 1.0) if position > 0 else 0.0  # NaN also goes to 0
    lower = min(int(position), size - 2)
    return lower, position - lower
