"""Null maps for scans that are exchangeable, by shuffling residuals (Freedman and Lane 1983)."""

import numpy as np

from PREEMACS.stats.estimates import FLAT, LEAST_NOISE, Basis, evened, parts_of
from PREEMACS.stats.missing import Subsets
from PREEMACS.system.kernels import kernel

PART_PLACES = 2048  # worked on at once, to bound the memory


def is_mean(design: np.ndarray, count: int) -> bool:
    """Return whether the last columns, which are tested, stand for the mean of all scans."""
    return bool(np.ptp(design[:, -count:]) == 0)


class Permutations:
    """Makes null maps by shuffling the scans. That cannot change a mean, so its test flips their signs."""

    def __init__(self, values: np.ndarray, design: np.ndarray, count: int, known: np.ndarray) -> None:
        (scans, columns), whole = design.shape, np.ones((len(design), 1))
        self._count, self._is_mean, self._subsets = count, is_mean(design, count), Subsets.of(known)
        self._bases = Basis.of(
            self._subsets.present[..., None] * design, self._subsets.present, whole
        ).columns
        self._residuals, self._totals = np.empty(values.shape[::-1]), np.empty(values.shape[1])
        for places, own, present in parts_of(values, known, columns):
            own *= present[..., None]
            residuals = Basis.of(present[..., None] * design[:, :-count], present, whole).split(own)[1]
            total = (residuals**2).sum(1)
            self._residuals[places] = residuals
            self._totals[places] = np.where(total > FLAT * (own**2).sum((1, 2)), total, np.inf)
        self._freedom, self._most = known.sum(0) - columns, scans - columns

    def sizes(self, seeds: np.ndarray) -> np.ndarray:
        """Return each draw's map of t, or of the root of F, as it would be with no scan missing."""
        rng, orders = np.random.default_rng(seeds), np.tile(np.arange(self._bases.shape[1]), (len(seeds), 1))
        if self._is_mean:
            signs = rng.choice([-1.0, 1.0], orders.shape)
        else:
            signs, orders = np.ones(orders.shape), rng.permuted(orders, axis=1)
        shuffled = np.ascontiguousarray((self._bases[0, orders] * signs[..., None]).transpose(2, 0, 1))
        sizes, numbers = np.empty((len(seeds), len(self._totals))), self._subsets.numbers
        for own in (slice(start, start + PART_PLACES) for start in range(0, len(numbers), PART_PLACES)):
            parts = shuffled.reshape(-1, orders.shape[1]) @ self._residuals[own].T
            sizes[:, own] = self._sizes(parts.reshape(*shuffled.shape[:2], -1), own)
        if (places := np.flatnonzero(numbers)).size:
            parts = np.empty((len(shuffled), len(seeds), len(places)))
            for n, (order, sign) in enumerate(zip(orders, signs, strict=True)):
                narrowed = self._subsets.orders(order)
                parts[:, n] = _parts(self._bases, narrowed, sign, numbers, self._residuals, places)
            sizes[:, places] = evened(
                self._sizes(parts, places), self._count, self._freedom[places], self._most
            )
        return sizes

    def _sizes(self, parts: np.ndarray, places: slice | np.ndarray) -> np.ndarray:
        """Return t, or the root of F, from the residuals' parts (column, draw, place) along the basis."""
        total, squares = self._totals[places], parts**2
        noise = np.maximum(total - squares.sum(0), LEAST_NOISE * total) / self._freedom[places]
        return (parts[-1] if self._count == 1 else np.sqrt(squares[-self._count :].mean(0))) / np.sqrt(noise)


@kernel(nogil=True, fastmath=True)
def _parts(
    bases: np.ndarray,
    orders: np.ndarray,
    signs: np.ndarray,
    numbers: np.ndarray,
    residuals: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    """Project each place's residuals on the shuffled basis of its own subset of scans."""
    parts = np.empty((bases.shape[2], len(places)))
    for n in range(len(places)):
        place, subset = places[n], numbers[places[n]]
        for column in range(len(parts)):
            total = 0.0
            for scan in range(len(signs)):
                other = np.uint64(orders[subset, scan])  # unsigned, so that numba need not check for wrapping
                total += bases[subset, other, column] * signs[scan] * residuals[place, scan]
            parts[column, n] = total
    return parts
