"""Clusters of neighbouring vertices that pass a threshold."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from PREEMACS.system.kernels import kernel


@dataclass(frozen=True)
class Sheet:
    """The tested vertices' neighbours and areas, which are needed to form clusters."""

    neighbours: sparse.csr_array
    areas_mm2: np.ndarray

    def clusters(self, statistic: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each place's cluster, from 1, and each cluster's mass: its area times the statistic."""
        labels = _connected(statistic, threshold, self.neighbours.indptr, self.neighbours.indices)
        members = np.flatnonzero(labels)
        return labels, np.bincount(labels[members], self.areas_mm2[members] * abs(statistic[members]), 1)


@kernel(nogil=True)
def _connected(
    values: np.ndarray, threshold: float, starts: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """Number the connected parts beyond the threshold. The two signs never join."""
    labels, waiting, count = np.zeros(len(values), np.int32), np.empty(len(values), np.int32), 0
    for seed in range(len(values)):
        if labels[seed] or abs(values[seed]) <= threshold:
            continue
        count += 1
        labels[seed], waiting[0], size, sign = count, seed, 1, np.sign(values[seed])
        while size:
            size -= 1
            place = waiting[size]
            for other in neighbours[starts[place] : starts[place + 1]]:
                if not labels[other] and sign * values[other] > threshold:
                    labels[other], waiting[size] = count, other
                    size += 1
    return labels
