"""Solving one sparse system on a mesh's vertices many times over."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from PREEMACS.system.kernels import kernel


def solver(system: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves a symmetric, positive definite system for vectors (vertex, 3).

    SuperLU's own solver goes column by column, and takes several times as long.
    """
    # Minimum degree halves the factors, but is quick only on vertices that are already in a good order.
    banded, options = reverse_cuthill_mckee(system, symmetric_mode=True), {"SymmetricMode": True}
    ordered = system[banded][:, banded].tocsc()
    factors = splu(ordered, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=4, options=options)
    order, lower, diagonal = banded[factors.perm_c.argsort()], factors.L, factors.U.diagonal()
    lower.setdiag(0)
    back, entries = order.argsort(), (lower.indptr.astype("u4"), lower.indices.astype("u4"), lower.data)

    def solve(vectors: np.ndarray) -> np.ndarray:
        return _substituted(*entries, diagonal, np.asarray(vectors, "f8").take(order, 0)).take(back, 0)

    return solve


@kernel(nogil=True, fastmath={"contract"}, error_model="numpy")
def _substituted(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, diagonal: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Solve L D L' x = vectors in place."""
    flat = vectors.reshape(-1)
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)  # unsigned indices need no test for wrapping
    for column in range(len(vectors)):
        x, y, z = vectors[column, 0], vectors[column, 1], vectors[column, 2]
        for slot in range(starts[column], starts[column + 1]):
            place, factor = three * rows[np.uint64(slot)], lower[np.uint64(slot)]
            flat[place] -= factor * x
            flat[place + one] -= factor * y
            flat[place + two] -= factor * z
    for column in range(len(vectors) - 1, -1, -1):
        x = y = z = 0.0
        for slot in range(starts[column], starts[column + 1]):
            place, factor = three * rows[np.uint64(slot)], lower[np.uint64(slot)]
            x, y, z = x + factor * flat[place], y + factor * flat[place + one], z + factor * flat[place + two]
        for axis, total in enumerate((x, y, z)):
            vectors[column, axis] = vectors[column, axis] / diagonal[column] - total
    return vectors
