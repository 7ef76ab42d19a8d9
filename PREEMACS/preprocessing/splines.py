"""Cubic B-splines over a grid, whose sums and products are taken axis by axis."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from scipy.interpolate import BSpline

from PREEMACS.image.volume import Volume


class Splines:
    """A basis of smooth images on a grid. Coefficients are flat vectors."""

    def __init__(self, grid: Volume, knot_mm: float) -> None:
        self._derivatives = [
            _derivatives(size, mm, knot_mm) for size, mm in zip(grid.shape, grid.spacing_mm, strict=True)
        ]
        self._bases = [orders[0] for orders in self._derivatives]
        self._shape = [basis.shape[1] for basis in self._bases]

    def image(self, coefficients: np.ndarray) -> np.ndarray:
        return _along_axes(coefficients.reshape(self._shape), self._bases)

    def sums(self, image: np.ndarray) -> np.ndarray:
        """Return the sum of the image times each spline."""
        return _along_axes(image, [basis.T for basis in self._bases]).ravel()

    def products(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sums of the products of every pair of splines."""
        pairs = [np.einsum("va,vb->abv", basis, basis).reshape(-1, len(basis)) for basis in self._bases]
        sums = _along_axes(weights, pairs).reshape(np.repeat(self._shape, 2))
        return sums.transpose(0, 2, 4, 1, 3, 5).reshape(np.prod(self._shape), -1)

    def roughness(self) -> np.ndarray:
        """Return the quadratic form that sums an image's squared third derivatives, taken per mm."""
        squares = [[values.T @ values for values in orders] for orders in self._derivatives]
        terms = (
            reduce(np.kron, [squares[axis][along.count(axis)] for axis in range(3)])
            for along in product(range(3), repeat=3)
        )
        return reduce(np.add, terms)


def _along_axes(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each axis of an array by its own matrix (new size, old size)."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values


def _derivatives(size: int, voxel_mm: float, knot_mm: float) -> list[np.ndarray]:
    """Return the splines (voxel, knot) centred on one axis, and their first three derivatives per mm."""
    spans = max(int(np.ceil((size - 1) * voxel_mm / knot_mm)), 1)
    splines = BSpline((np.arange(-3, spans + 4) - spans / 2) * knot_mm, np.eye(spans + 3), 3)
    return [splines((np.arange(size) - (size - 1) / 2) * voxel_mm, order) for order in range(4)]
