"""How scans vary around a model: by groups with variances of their own, and between and within animals.

With a random intercept, each animal's mean and each scan's departure from that mean are independent.
So both kinds of model become rows in strata, where each stratum has one variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Variation:
    """Arrays that its methods take have places first and scans second. One place may stand for all."""

    groups: np.ndarray  # each scan's variance group, from 0
    animals: np.ndarray | None = None  # each scan's animal, from 0, if the model has a random intercept
    is_single_case: bool = False
    has_few_orders: bool = False  # so that no shuffling could give a significant p

    @classmethod
    def pooled(cls, scans: int) -> "Variation":
        return cls(np.zeros(scans, int))

    @property
    def is_exchangeable(self) -> bool:
        """Whether a test can shuffle the scans."""
        return not (
            self.groups.any() or self.animals is not None or self.is_single_case or self.has_few_orders
        )

    @cached_property
    def strata(self) -> np.ndarray:
        """Which rows belong to each stratum, as (row, stratum). Scans' rows come before animals'."""
        numbers = self.groups
        if self.animals is not None:
            of_animals = self.groups[np.unique(self.animals, return_index=True)[1]]
            numbers = np.concatenate([self.groups, of_animals + self.groups.max() + 1])
        return (numbers[:, None] == np.unique(numbers)).astype("f8")

    def rows(self, data: np.ndarray, known: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Turn (place, scan, column) into (place, row, column), in which missing scans are zero.

        `ratios` are those of the variance between animals to that within them.
        """
        data = data * known[..., None]
        if self.animals is None:
            return data
        counts = self.counts(known)[..., None]
        means = self._sums(data) / counts.clip(1)
        weighted = means * np.sqrt(counts / (1 + counts * ratios[:, None, None]))
        departures = data - means[:, self.animals] * known[..., None]
        return np.concatenate([np.broadcast_to(departures, (len(weighted), *data.shape[1:])), weighted], 1)

    def dimensions(self, known: np.ndarray) -> np.ndarray:
        """Return the degrees of freedom that each row brings, as (place, row)."""
        if self.animals is None:
            return known.astype("f8")
        counts = self.counts(known)
        return np.hstack([known * (1 - 1 / counts.clip(1)[:, self.animals]), counts > 0])

    def counts(self, known: np.ndarray) -> np.ndarray:
        """Return how many scans each animal has, as (place, animal)."""
        return self._sums(known.astype("f8"))

    def noise(self, rng: np.random.Generator, draws: int, columns: int) -> np.ndarray:
        """Return standard normal rows (draw, row, column), in which each animal's departures sum to zero."""
        scans = rng.standard_normal((draws, len(self.groups), columns))
        return self.rows(scans, np.ones((1, len(self.groups)), bool), np.zeros(1))

    def _sums(self, data: np.ndarray) -> np.ndarray:
        assert self.animals is not None
        order = np.argsort(self.animals, kind="stable")
        return np.add.reduceat(data[:, order], np.unique(self.animals[order], return_index=True)[1], 1)
