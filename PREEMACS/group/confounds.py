"""Adjusting a model for its scans' circumstances, and finding the terms that cannot be told from them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from PREEMACS.group.circumstances import Circumstance
from PREEMACS.group.contrasts import Contrast
from PREEMACS.stats.estimates import estimated
from PREEMACS.stats.missing import MIN_DEGREES_OF_FREEDOM

TOLERANCE = 1e-8  # a direction that is shorter, among columns of length 1, is only rounding
BY_CHANCE = 2  # a circumstance goes with a term if it explains so many times the share that chance would
MOST_LISTED = 4  # levels of a circumstance, in a message
UNTESTED = (
    "it cannot be told from the {}, so it has no p value, and its effect includes theirs. "
    "It needs more animals that overlap, or all made alike: engines and methods are evened out by --redo."
)


@dataclass(frozen=True)
class Adjustment:
    """A design with further columns for the circumstances that its formula does not name."""

    matrix: np.ndarray  # the formula's columns, and then the added ones
    titles: list[str]  # of the added columns
    names: list[str]  # of the circumstances that they stand for
    untested: dict[str, str]  # why a contrast has no test, by its title

    @classmethod
    def of(
        cls,
        matrix: np.ndarray,
        contrasts: Sequence[Contrast],
        circumstances: Sequence[Circumstance],
        modelled: Collection[str],
    ) -> "Adjustment":
        """Adjust for every circumstance that is not already `modelled`.

        If that would cost a contrast its test, adjust only for those that go with some term.
        """
        free = [one for one in circumstances if one.name not in modelled]
        # The effect of a site is meant to include that of its protocol.
        settings = {one.name for one in circumstances}
        terms = [one for one in contrasts if not (one.variables and set(one.variables) <= settings)]
        related = [one for one in free if any(_goes_with(matrix, term, one) for term in terms)]
        choices = [cls._with(matrix, terms, chosen) for chosen in (free, related)]
        return min(choices, key=lambda choice: len(choice.untested))

    @classmethod
    def _with(
        cls, plain: np.ndarray, terms: Sequence[Contrast], chosen: Sequence[Circumstance]
    ) -> "Adjustment":
        """Add the chosen circumstances to the `plain` design, and find the terms that this leaves no test."""
        matrix, added = plain, {}
        for circumstance in chosen:
            for title, column in circumstance.columns.items():
                if _rank(wider := np.column_stack([matrix, column])) > matrix.shape[1]:
                    matrix, added[title] = wider, circumstance.name
        is_full = len(matrix) < matrix.shape[1] + MIN_DEGREES_OF_FREEDOM
        everything = np.column_stack([plain, *(own for one in chosen for own in one.columns.values())])
        untested = {}
        for term in terms:
            is_own = _rank(np.delete(everything, term.columns, 1)) + len(term.columns) == matrix.shape[1]
            if is_full or not is_own or (added and _has_test(plain, term) and not _has_test(matrix, term)):
                related = [one for one in chosen if _goes_with(plain, term, one)]
                if related or not is_full:
                    untested[term.title] = UNTESTED.format(
                        " and the ".join(map(_described, related or chosen))
                    )
        if is_full:
            return cls(plain, [], [], untested)
        return cls(matrix, list(added), list(dict.fromkeys(added.values())), untested)

    def filled(self, known: np.ndarray) -> np.ndarray:
        """Where all scans of an added column are missing, count one as known, which that column then fits.

        The place is then tested as if the column were not there.
        """
        known = known.copy() if self.titles else known
        for members in self.matrix[:, self.matrix.shape[1] - len(self.titles) :].T != 0:
            known[members.argmax()] |= ~known[members].any(0)
        return known


def _goes_with(matrix: np.ndarray, term: Contrast, circumstance: Circumstance) -> bool:
    """Return whether a circumstance explains more of a term than chance would, given the other terms."""
    others = np.delete(matrix, term.columns, 1)
    tested = _beyond(others, matrix[:, term.columns])
    columns = _beyond(others, np.column_stack(list(circumstance.columns.values())))
    explained = ((tested.T @ columns) ** 2).sum(1).max()
    return bool(explained * len(matrix) > BY_CHANCE * columns.shape[1] + TOLERANCE)


def _beyond(others: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns for what some columns add to others."""
    basis, units = np.linalg.qr(others)[0], _units(columns)
    directions, lengths, _ = linalg.svd(units - basis @ (basis.T @ units), full_matrices=False)
    return directions[:, lengths > TOLERANCE]


def _has_test(matrix: np.ndarray, term: Contrast) -> bool:
    """Return whether a design leaves enough animals to test a term, by trying it on arbitrary values."""
    ordered = np.hstack([np.delete(matrix, term.columns, 1), matrix[:, term.columns]])
    values, known = np.sin(np.arange(len(matrix)) ** 2)[:, None], term.variation.everyone.T
    found = estimated(values, ordered, len(term.columns), known, term.variation, np.array(1.0))
    return bool(np.isfinite(found.p[0]))


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(_units(matrix), TOLERANCE)) if matrix.size else 0


def _units(columns: np.ndarray) -> np.ndarray:
    return columns / np.linalg.norm(columns, axis=0).clip(TOLERANCE**0.5)


def _described(circumstance: Circumstance) -> str:
    counts = Counter(circumstance.levels).most_common(MOST_LISTED)
    return f"{circumstance.name} ({', '.join(f'{level} in {count}' for level, count in counts)})"
