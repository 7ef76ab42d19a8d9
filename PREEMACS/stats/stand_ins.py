"""Null maps for a single case, by testing the other animals in its place.

A single case has no mean to even out long tails. Where thickness is not normal, the peak of a healthy
animal's map lies far beyond what rotations give, and only the others' own peaks show how far.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from PREEMACS.stats.estimates import estimated, evened
from PREEMACS.stats.missing import testable
from PREEMACS.stats.variation import Variation

MOST_STAND_INS = 39  # each costs a fit. With so many, a finding that one of them passes still has p = 0.05.


@dataclass(frozen=True)
class StandIns:
    """Tests other animals as if each were the single case, which the design's last column marks.

    In each of those tests, the real case counts as one of the controls.
    """

    values: np.ndarray
    design: np.ndarray
    known: np.ndarray
    variation: Variation
    ratios: np.ndarray

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        """Return a scan of each of the case's peers that can be tested, or of some if they are many."""
        scans = rng.permutation(_peers(self.design[:, -1] > 0, self.variation))
        able = (scan for scan in scans if testable(self._design(scan), self.variation.everyone.T)[0])
        return np.fromiter(islice(able, MOST_STAND_INS), int)

    def _design(self, scan: int) -> np.ndarray:
        animals = _animals(self.variation)
        return np.column_stack([self.design[:, :-1], animals == animals[scan]])

    def sizes(self, scans: np.ndarray) -> np.ndarray:
        """Return the t map of each scan's animal as it would be with the most freedom, or 0 if untested."""
        sizes, most = np.zeros((len(scans), self.values.shape[1])), len(self.design) - self.design.shape[1]
        for design, own in zip(map(self._design, scans), sizes, strict=True):
            if (places := testable(design, self.known)).any():
                ratios = self.ratios[places] if self.ratios.ndim else self.ratios
                found = estimated(
                    self.values[:, places], design, 1, self.known[:, places], self.variation, ratios
                )
                own[places] = evened(found.size * np.isfinite(found.p), 1, found.freedom, most)
        return sizes


def _peers(case: np.ndarray, variation: Variation) -> np.ndarray:
    """Return the first scan of each other animal in the case's variance group, since peaks differ by site."""
    firsts = np.unique(_animals(variation), return_index=True)[1]
    return firsts[~case[firsts] & (variation.groups[firsts] == variation.groups[case.argmax()])]


def _animals(variation: Variation) -> np.ndarray:
    return np.arange(len(variation.groups)) if variation.animals is None else variation.animals
