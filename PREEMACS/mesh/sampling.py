"""Trilinear interpolation, at scattered points and on grids."""

import numpy as np
from numba import prange

from PREEMACS.mesh.kernels import kernel


@kernel(parallel=True)
def trilinear(data: np.ndarray, points: np.ndarray, to_voxels: np.ndarray) -> np.ndarray:
    """Sample `data` (x, y, z, channel) at `points` (n, 3), repeating its edge. Returns (n, channel).

    Several times faster than scipy's map_coordinates, which the surface loops cannot afford.
    """
    values = np.zeros((len(points), data.shape[3]), np.float32)
    for n in prange(len(points)):
        x, y, z = _mapped(to_voxels, points[n, 0], points[n, 1], points[n, 2])
        for channel in range(data.shape[3]):
            values[n, channel] = _interpolated(data, x, y, z, channel)
    return values


@kernel(parallel=True)
def trilinear_on_grid(data: np.ndarray, shape: tuple[int, int, int], to_voxels: np.ndarray) -> np.ndarray:
    """Sample the first channel of `data` on a grid of `shape`, with zero beyond its outer voxels."""
    values = np.zeros(shape, np.float32)
    for i in prange(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                x, y, z = _mapped(to_voxels, i, j, k)
                if _covers(data.shape[0], x) and _covers(data.shape[1], y) and _covers(data.shape[2], z):
                    values[i, j, k] = _interpolated(data, x, y, z, 0)
    return values


@kernel(inline="always")
def _mapped(matrix: np.ndarray, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3],
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3],
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3],
    )


@kernel(inline="always")
def _interpolated(data: np.ndarray, x: float, y: float, z: float, channel: int) -> float:
    (i, u), (j, v), (k, w) = _cell(x, data.shape[0]), _cell(y, data.shape[1]), _cell(z, data.shape[2])
    value = 0.0
    for a in range(2):
        for b in range(2):
            along_z = (1 - w) * data[i + a, j + b, k, channel] + w * data[i + a, j + b, k + 1, channel]
            value += (u if a else 1 - u) * (v if b else 1 - v) * along_z
    return value


@kernel(inline="always")
def _covers(size: int, position: float) -> bool:
    return -0.5 <= position < size - 0.5


@kernel(inline="always")
def _cell(position: float, size: int) -> tuple[int, float]:
    position = min(position, size - 1.0) if position > 0 else 0.0  # NaN also goes to 0
    lower = min(int(position), size - 2)
    return lower, position - lower
