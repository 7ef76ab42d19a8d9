"""Sums over the neighbours of a mask's voxels, whose values are the rows of flat arrays."""

import numpy as np

from PREEMACS.system.kernels import kernel
from PREEMACS.system.threads import in_parts

PART_VOXELS = 50_000
CUBE = np.argwhere(np.ones((3, 3, 3))) - 1
CUBE_WEIGHTS = np.prod(2 - abs(CUBE), axis=1).astype("f4")  # 1-2-1 along each axis
MIN_POSTERIOR = 0.02


class Neighbours:
    def __init__(self, mask: np.ndarray) -> None:
        padded = np.pad(mask, 1)
        self._places, self._rows = np.flatnonzero(padded), np.full(padded.size, -1, "i4")
        self._rows[self._places] = np.arange(len(self._places))
        self._steps = CUBE @ [padded[0].size, padded.shape[2], 1]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of the rows of `values` (n, class) over each voxel's six nearest neighbours."""
        sums, steps = np.zeros_like(values), self._steps[abs(CUBE).sum(1) == 1]
        in_parts(
            lambda own: _add(values, self._places[own], self._rows, steps, sums[own]), len(sums), PART_VOXELS
        )
        return sums

    def denoised(self, measured: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
        """Smooth each voxel over the neighbours of its own class (Balbastre et al. 2017, equation 12)."""

        def part(own: slice) -> np.ndarray:
            return _denoised(measured, posteriors, self._places[own], self._rows, self._steps)

        return np.concatenate(in_parts(part, len(measured), PART_VOXELS))


@kernel(nogil=True)
def _add(
    values: np.ndarray, places: np.ndarray, rows: np.ndarray, steps: np.ndarray, sums: np.ndarray
) -> None:
    for n in range(len(places)):
        for step in steps:
            row = rows[places[n] + step]
            for column in range(values.shape[1] if row >= 0 else 0):
                sums[n, column] += values[row, column]


@kernel(nogil=True, error_model="numpy")
def _denoised(
    measured: np.ndarray, posteriors: np.ndarray, places: np.ndarray, rows: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    result = np.empty(len(places), np.float32)
    for n in range(len(places)):
        expected, covered = 0.0, 0.0
        for structure in range(posteriors.shape[1]):
            own = posteriors[rows[places[n]], structure]
            if own < MIN_POSTERIOR:
                continue
            total, weight = 0.0, 0.0
            for number in range(len(steps)):
                row = rows[places[n] + steps[number]]
                if row >= 0:
                    share = posteriors[row, structure] * CUBE_WEIGHTS[number]
                    total, weight = total + share * measured[row], weight + share
            expected, covered = expected + own * total / weight, covered + own
        result[n] = expected / covered
    return result
