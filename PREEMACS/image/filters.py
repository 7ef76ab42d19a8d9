"""Separable filters as products of matrices, which BLAS does many times faster than SciPy's loops."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

from PREEMACS.system.threads import in_parts

PART_VALUES = 300_000  # about what a core's cache holds


def gaussian(data: np.ndarray, sigmas: Sequence[float] | np.ndarray, truncate: float = 4.0) -> np.ndarray:
    """Do what SciPy's gaussian_filter does to the three axes of (x, y, z) or (x, y, z, channel)."""
    return filtered(data, [_gaussian(*pair, truncate) for pair in zip(data.shape, sigmas, strict=False)])


def boxes(data: np.ndarray, widths: Sequence[int] | np.ndarray, times: int = 1) -> np.ndarray:
    """Do what SciPy's uniform_filter does to the three axes, several `times` over."""
    return filtered(data, [_boxes(*pair, times) for pair in zip(data.shape, widths, strict=False)])


def filtered(data: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each of the first three axes by its own matrix (new size, old size), in single precision."""
    if data.ndim > 3:
        return np.stack([filtered(data[..., n], matrices) for n in range(data.shape[3])], -1)
    across, down, along = matrices
    slices = np.empty((len(data), len(down), len(along)), "f4")
    result = np.empty((len(across), slices[0].size), "f4")

    def within(own: slice) -> None:
        np.matmul(down, np.ascontiguousarray(data[own], "f4") @ along.T, out=slices[own])

    def between(own: slice) -> None:
        np.matmul(across, slices.reshape(len(data), -1)[:, own], out=result[:, own])

    in_parts(within, len(data), PART_VALUES // data[0].size)
    in_parts(between, result.shape[1], PART_VALUES // len(data))
    # A NaN has spread everywhere, through the matrices' zeros.
    if not np.isfinite(result[0, 0]) and (is_bad := ~np.isfinite(data)).any():
        is_reached = filtered(is_bad, [(matrix != 0).astype("f4") for matrix in matrices]) > 0
        return np.where(is_reached, np.float32("nan"), filtered(np.where(is_bad, 0, data), matrices))
    return result.reshape(len(across), *slices.shape[1:])


@lru_cache(64)
def _gaussian(size: int, sigma: float, truncate: float) -> np.ndarray:
    return ndimage.gaussian_filter(np.eye(size), (sigma, 0), truncate=truncate).astype("f4")


@lru_cache(16)
def _boxes(size: int, width: int, times: int) -> np.ndarray:
    once = ndimage.convolve1d(np.eye(size), np.full(width, 1 / width), axis=0)
    return np.linalg.matrix_power(once, times).astype("f4")
