"""How scans vary around a model: by groups with variances of their own, and between and within animals.

An animal's scans are turned into its level, its slopes and what is left, which are independent.
So every kind of model becomes rows in strata, where each stratum has one variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MIN_SLOPES = 3  # fewer animals' slopes give no variance of their own
ROUNDING = 1e-9  # a smaller share of a column's squares is only rounding


@dataclass(frozen=True, eq=False)
class Variation:
    """The structure of a model's errors.

    The arrays that its methods take have places first and scans second. A single place may stand for all.
    """

    groups: np.ndarray  # each scan's variance group, from 0
    animals: np.ndarray | None = None  # each scan's animal, from 0, if the model has a random intercept
    is_single_case: bool = False
    has_few_orders: bool = False  # whether there are too few permutations for a significant p
    protocols: np.ndarray | None = None  # each scan's site and protocol, from 0, which may differ in noise
    wants_slopes: bool = False  # whether the formula gives each animal its own slope
    # These two are measured from the values, in SDs of the noise of each variance group.
    noise_sds: np.ndarray | None = None  # of each scan
    slopes: np.ndarray | None = None  # (scan, slope): how far one SD of its animal's slope moves a scan

    @classmethod
    def pooled(cls, scans: int) -> "Variation":
        """Return the variation of independent scans that all share one variance."""
        return cls(np.zeros(scans, int))

    @property
    def is_exchangeable(self) -> bool:
        """Whether a test can shuffle the scans."""
        is_alike = not self.groups.any() and self.animals is None and self.noise_sds is None
        return is_alike and not (self.is_single_case or self.has_few_orders)

    @cached_property
    def strata(self) -> np.ndarray:
        """Which rows belong to each stratum, as (row, stratum). Scans come first, and levels last."""
        numbers = self.groups
        if self.animals is not None:
            of_animals, count = self.groups[np.unique(self.animals, return_index=True)[1]], numbers.max() + 1
            *of_slopes, _ = self._everyones_dimensions[len(numbers) :].reshape(-1, len(of_animals))
            for kind, has_slope in enumerate(of_slopes, 2):
                is_enough = np.bincount(of_animals, has_slope)[of_animals] >= MIN_SLOPES
                numbers = np.append(numbers, of_animals + kind * count * is_enough)
            numbers = np.append(numbers, of_animals + count)
        return (numbers[:, None] == np.unique(numbers)).astype("f8")

    def rows(self, data: np.ndarray, known: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Turn (place, scan, column) into (place, row, column), in which missing scans are zero.

        `ratios` are those of the variance between animals to that within them.
        """
        data = data * self._weights(known)[..., None]
        if self.animals is None:
            return data
        axes = self._axes(known)
        parts, departures = self._split(data, axes)
        parts = np.linalg.inv(self._roots(axes, known, ratios)) @ parts
        own = parts.swapaxes(1, 2).reshape(len(parts), parts.shape[1] * parts.shape[2], data.shape[2])
        return np.concatenate([np.broadcast_to(departures, (len(own), *data.shape[1:])), own], 1)

    def log_determinants(self, known: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Return what the animals' levels and slopes add to the log determinant of a place's covariance."""
        return 2 * np.log(np.diagonal(self._roots(self._axes(known), known, ratios), 0, 2, 3)).sum((1, 2))

    def dimensions(self, known: np.ndarray) -> np.ndarray:
        """Return the degrees of freedom that each row brings, as (place, row)."""
        if self.animals is None:
            return known.astype("f8")
        squares = self._axes(known) ** 2
        return np.hstack([known - squares.sum(2), self.sums(squares).mT.reshape(len(known), -1).round()])

    def confined(self, noise: np.ndarray) -> np.ndarray:
        """Project independent noise (draw, row, column) onto the values that `rows` can return."""
        if self.animals is None:
            return noise
        scans = len(self.groups)
        departures = self._split(noise[:, :scans], self._everyones_axes)[1]
        return np.concatenate([departures, noise[:, scans:] * self._everyones_dimensions[scans:, None]], 1)

    def sums(self, data: np.ndarray) -> np.ndarray:
        """Add up each animal's scans."""
        order, starts = self._runs
        return np.add.reduceat(data[:, order], starts, 1)

    @cached_property
    def everyone(self) -> np.ndarray:
        """The value of `known` for a single place that lacks no scan."""
        return np.ones((1, len(self.groups)), bool)

    @cached_property
    def _everyones_dimensions(self) -> np.ndarray:
        return self.dimensions(self.everyone)[0]

    @cached_property
    def _everyones_axes(self) -> np.ndarray:
        return self._orthonormal(self.everyone)

    @cached_property
    def _runs(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.animals is not None
        order = np.argsort(self.animals, kind="stable")
        return order, np.unique(self.animals[order], return_index=True)[1]

    def _weights(self, known: np.ndarray) -> np.ndarray:
        return known if self.noise_sds is None else known / self.noise_sds

    def _own_terms(self, known: np.ndarray) -> np.ndarray:
        """Return the weighted columns (place, scan, term) of each animal's slopes, and last of its level."""
        slopes = () if self.slopes is None else self.slopes.T[::-1]
        return self._weights(known)[..., None] * np.column_stack([*slopes, np.ones(len(self.groups))])

    def _axes(self, known: np.ndarray) -> np.ndarray:
        return self._everyones_axes if known.all() and len(known) == 1 else self._orthonormal(known)

    def _orthonormal(self, known: np.ndarray) -> np.ndarray:
        """Make each animal's level and then its slopes orthonormal. A term is 0 if it has too few scans."""
        terms = self._own_terms(known)
        axes = np.zeros(terms.shape)
        for n in reversed(range(terms.shape[2])):
            left = self._split(terms[..., [n]], axes)[1][..., 0]
            squares, whole = self.sums(left**2), self.sums(terms[..., n] ** 2)
            lengths = np.sqrt(np.where(squares > ROUNDING * whole, squares, np.inf))
            axes[..., n] = left / lengths[:, self.animals]
        return axes

    def _split(self, data: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parts (place, animal, term, column) along the axes, and what they leave of the scans."""
        parts = self.sums(axes[..., None] * data[:, :, None])
        return parts, data - (axes[..., None] * parts[:, self.animals]).sum(2)

    def _roots(self, axes: np.ndarray, known: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Return the Cholesky factors (place, animal, term, term) of the parts' covariances."""
        reach = self.sums(axes[..., None] * self._own_terms(known)[:, :, None])
        slopes, level = reach[..., :-1], reach[..., -1:]
        of_slopes = np.eye(axes.shape[2]) + slopes @ slopes.mT
        return np.linalg.cholesky(of_slopes + ratios[:, None, None, None] * (level * level.mT))
