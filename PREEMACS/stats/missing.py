"""Means and designs at places for which some scans have no value."""

from dataclasses import dataclass

import numpy as np

from PREEMACS.system.kernels import kernel

MIN_SHARE = 0.5  # of a model's scans must have a place, or it is not tested
MIN_DEGREES_OF_FREEDOM = 2


def known_mean(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the mean of values (scan, place) over the scans that are known, or 0 where none is."""
    return values.sum(0, "f8", where=known) / known.sum(0).clip(1)


def known_sd(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the SD of values (scan, place) over the scans that are known, or 0 where fewer than two are."""
    mean = known_mean(values, known)
    squares = sum((own - mean) ** 2 * has for own, has in zip(values, known, strict=True))
    return np.sqrt(squares / (known.sum(0) - 1).clip(1))


def least_animals(design: np.ndarray) -> int:
    """Return how many animals a place needs to be tested."""
    return max(int(np.ceil(MIN_SHARE * len(design))), design.shape[1] + MIN_DEGREES_OF_FREEDOM)


def testable(design: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the places that enough animals have, among whom the design's terms can still be told apart."""
    subsets, scaled = Subsets.of(known), design / np.linalg.norm(design, axis=0)
    ranks = np.linalg.matrix_rank(subsets.present[..., None] * scaled, 1e-8)
    return ((subsets.present.sum(1) >= least_animals(design)) & (ranks == design.shape[1]))[subsets.numbers]


@dataclass(frozen=True)
class Subsets:
    """The distinct sets of animals that some places have values for. The first set holds all animals."""

    present: np.ndarray  # (subset, animal)
    numbers: np.ndarray  # each place's subset

    @classmethod
    def of(cls, known: np.ndarray) -> "Subsets":
        """Sort the places by which animals they have. `known` is (animal, place)."""
        partial, numbers = ~known.all(0), np.zeros(known.shape[1], int)
        packed = np.packbits(known[:, partial].T, 1)
        _, firsts, members = np.unique(packed, axis=0, return_index=True, return_inverse=True)
        present = known[:, partial].T[firsts]
        numbers[partial] = 1 + members.ravel()
        return cls(np.ascontiguousarray(np.vstack([np.ones(len(known), bool), present])), numbers)

    def orders(self, order: np.ndarray) -> np.ndarray:
        """Narrow a permutation of all animals to each subset, as (subset, animal).

        Where it leads to an absent animal, it is followed on to the next present one. That keeps every order
        equally likely, and nearly the same at neighbouring places.
        """
        return _narrowed(order, self.present)


@kernel(nogil=True)
def _narrowed(order: np.ndarray, present: np.ndarray) -> np.ndarray:
    orders = np.empty(present.shape, np.int32)
    for subset in range(len(present)):
        for scan in range(len(order)):
            other = order[scan] if present[subset, scan] else scan
            while present[subset, scan] and not present[subset, other]:
                other = order[other]
            orders[subset, scan] = other
    return orders
