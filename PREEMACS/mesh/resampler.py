"""Carrying maps and labels between two meshes of one surface."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

MIN_KNOWN_SHARE = 0.5


@dataclass(frozen=True)
class Resampler:
    """Adaptive barycentric weights with a correction for area (Glasser et al. 2013), as in Workbench."""

    weights: sparse.csr_array  # (target, source), with rows that sum to 1

    @classmethod
    def of(
        cls, onto: sparse.csr_array, back: sparse.csr_array, source_areas: np.ndarray, areas: np.ndarray
    ) -> "Resampler":
        """Combine the interpolations in both directions into one set of weights.

        `onto` interpolates the source at the target's vertices, and `back` does the reverse.
        Where the source is finer, interpolation would skip vertices, so each hands out its value instead.
        """
        handed_out = sparse.csr_array(back.T)
        is_finer = ((handed_out > 0) > (onto > 0)).sum(1) > 0
        weights = _scaled(handed_out, areas * is_finer) + _scaled(onto, areas * ~is_finer)
        weights = weights @ sparse.diags_array(source_areas / weights.sum(0).clip(1e-30))
        return cls(_scaled(weights, 1 / weights.sum(1).clip(1e-30)))

    def values(self, maps: np.ndarray) -> np.ndarray:
        """Resample maps, (vertex,) or (vertex, map).

        NaN is left out, and a vertex that draws mostly on NaN gets NaN.
        """
        known = np.isfinite(maps)
        share, total = self.weights @ known.astype("f4"), self.weights @ np.where(known, maps, 0)
        return np.where(share > MIN_KNOWN_SHARE, total / share.clip(MIN_KNOWN_SHARE), np.nan).astype("f4")

    def labels(self, labels: np.ndarray) -> np.ndarray:
        """Give each vertex the label that covers most of it."""
        numbers, choices = np.unique(labels, return_inverse=True)
        members = sparse.csr_array((np.ones(len(labels)), choices, np.arange(len(labels) + 1)))
        return numbers[most_voted(self.weights @ members)]


def most_voted(tally: sparse.csr_array) -> np.ndarray:
    """Return the column of each row's largest entry, the first of equals. scipy's argmax loops in Python."""
    tally = sparse.coo_array(tally)
    order, winners = np.lexsort((-tally.col, tally.data)), np.zeros(tally.shape[0], int)
    winners[tally.row[order]] = tally.col[order]
    return winners


def _scaled(matrix: sparse.csr_array, row_factors: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(row_factors.astype("f8")) @ matrix)
