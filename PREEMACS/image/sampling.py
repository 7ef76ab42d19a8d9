"""Interpolation, at scattered points and on grids."""

import numpy as np
from scipy import ndimage

from PREEMACS.image.filters import filtered
from PREEMACS.system.kernels import kernel
from PREEMACS.system.threads import in_parts

PART_POINTS = 40_000  # fewer are not worth handing to a thread
SPLINE_MARGIN = 12  # voxels, beyond which a spline no longer feels an edge


def mapped(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 4x4 matrix to points (..., 3), several times faster than nibabel's apply_affine."""
    flat = np.asarray(points, "f8").reshape(-1, 3) @ np.ascontiguousarray(matrix[:3, :3].T, "f8")
    for axis in range(3):
        flat[:, axis] += matrix[axis, 3]
    return flat.reshape(points.shape)


def trilinear(data: np.ndarray, points: np.ndarray, to_voxels: np.ndarray) -> np.ndarray:
    """Sample `data` (x, y, z, channel) at `points` (n, 3), repeating its edge. Returns (n, channel).

    Several times faster than scipy's map_coordinates, which the surface loops cannot afford.
    """
    values, matrix = np.empty((len(points), data.shape[3]), "f4"), np.ascontiguousarray(to_voxels, "f8")

    def fill(own: slice) -> None:
        _sample(data, np.ascontiguousarray(points[own], "f8"), matrix, False, values[own])

    in_parts(fill, len(points), PART_POINTS)
    return values


def trilinear_on_grid(
    data: np.ndarray, shape: tuple[int, ...], to_voxels: np.ndarray, is_zero_beyond: bool
) -> np.ndarray:
    """Sample `data` (x, y, z, channel) on a grid. Beyond its outer voxels it is zero, or they repeat."""
    voxels = np.indices((1, *shape[1:]), "f8").reshape(3, -1).T.copy()
    values = np.empty((shape[0], len(voxels), data.shape[3]), "f4")

    def fill(slices: slice) -> None:
        matrix = np.array(to_voxels, "f8", order="C")
        for number in range(slices.start, slices.stop):
            matrix[:, 3] = to_voxels[:, 3] + number * to_voxels[:, 0]
            _sample(data, voxels, matrix, is_zero_beyond, values[number])

    in_parts(fill, shape[0], PART_POINTS // len(voxels))
    return values.reshape(*shape, -1)


def spline_on_grid(data: np.ndarray, shape: tuple[int, ...], to_voxels: np.ndarray, order: int) -> np.ndarray:
    """Sample `data` (x, y, z) on a grid by splines of any order, repeating its edge."""
    values, margin = np.empty(shape, "f4"), SPLINE_MARGIN * (order > 1)
    if margin:
        padded = np.pad(data, margin, "edge")
        data = filtered(padded, [_spline_filter(size, order) for size in padded.shape])

    def fill(own: slice) -> None:
        offset = to_voxels[:3, 3] + margin + own.start * to_voxels[:3, 0]
        ndimage.affine_transform(
            data, to_voxels[:3, :3], offset, output=values[own], order=order, mode="nearest", prefilter=False
        )

    in_parts(fill, shape[0], PART_POINTS // values[0].size)
    return values


def _spline_filter(size: int, order: int) -> np.ndarray:
    """Return the matrix from values to a spline's coefficients, without tails that end in slow subnormals."""
    matrix = ndimage.spline_filter1d(np.eye(size), order, axis=0)
    return np.where(abs(matrix) > 1e-12, matrix, 0).astype("f4")


@kernel(nogil=True, fastmath={"contract"})
def _sample(
    data: np.ndarray, points: np.ndarray, matrix: np.ndarray, is_zero_beyond: bool, values: np.ndarray
) -> None:
    nx, ny, nz, channels = data.shape
    for n in range(len(points)):
        p, q, r = points[n, 0], points[n, 1], points[n, 2]
        x = matrix[0, 0] * p + matrix[0, 1] * q + matrix[0, 2] * r + matrix[0, 3]
        y = matrix[1, 0] * p + matrix[1, 1] * q + matrix[1, 2] * r + matrix[1, 3]
        z = matrix[2, 0] * p + matrix[2, 1] * q + matrix[2, 2] * r + matrix[2, 3]
        is_seen = not is_zero_beyond or (
            -0.5 <= x < nx - 0.5 and -0.5 <= y < ny - 0.5 and -0.5 <= z < nz - 0.5
        )
        (a, b, u), (c, d, v), (e, f, w) = _cell(x, nx), _cell(y, ny), _cell(z, nz)
        for m in range(channels):
            low = _mixed(
                _mixed(data[a, c, e, m], data[a, c, f, m], w),
                _mixed(data[a, d, e, m], data[a, d, f, m], w),
                v,
            )
            high = _mixed(
                _mixed(data[b, c, e, m], data[b, c, f, m], w),
                _mixed(data[b, d, e, m], data[b, d, f, m], w),
                v,
            )
            values[n, m] = _mixed(low, high, u) if is_seen else 0.0


@kernel(fastmath={"contract"})
def _mixed(first: float, second: float, share: float) -> float:
    return (1 - share) * first + share * second


@kernel()
def _cell(position: float, size: int) -> tuple[np.uint64, np.uint64, float]:
    """Return the voxels on both sides of a position, unsigned since those need no test for wrapping."""
    position = min(position, size - 1.0) if position > 0 else 0.0  # NaN also goes to 0
    lower = int(position)
    return np.uint64(lower), np.uint64(min(lower + 1, size - 1)), position - lower
