"""The exact Euclidean distance transform, axis by axis (Saito and Toriwaki 1994). SciPy's is much slower."""

import numpy as np

from PREEMACS.system.kernels import kernel
from PREEMACS.system.threads import in_parts

FAR = np.float32(1e12)
PART_SLICES = 16


def distance_to(region: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return the distance from each voxel to the nearest in `region`, or a huge one if it is empty."""
    squares, (across, down, along) = np.where(region, 0, FAR), np.square(spacing).astype("f4")

    def within(own: slice) -> None:
        for plane in squares[own]:
            plane[:] = _spread(_spread(plane.T.copy(), along).T.copy(), down)

    def between(own: slice) -> None:
        for plane in np.moveaxis(squares, 1, 0)[own]:
            np.sqrt(_spread(plane.copy(), across), out=plane)

    in_parts(within, region.shape[0], PART_SLICES)
    in_parts(between, region.shape[1], PART_SLICES)
    return squares


@kernel(nogil=True, fastmath=True)
def _spread(squares: np.ndarray, step_square: np.float32) -> np.ndarray:
    """For each entry, return the least over its column of a value plus the squared distance to it.

    Whole rows are compared at once, which is quicker than a lower envelope in spite of more comparisons.
    """
    rows, columns = squares.shape
    result = np.full((rows, columns), FAR, np.float32)
    for source in range(rows):
        is_reached = False
        for column in range(columns):
            is_reached |= squares[source, column] < FAR
        for row in range(rows if is_reached else 0):
            way = np.float32((row - source) ** 2) * step_square
            for column in range(columns):
                result[row, column] = min(result[row, column], squares[source, column] + way)
    return result
