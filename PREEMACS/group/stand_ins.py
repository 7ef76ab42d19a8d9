"""Null maps for a single case, by testing the other animals in its place.

A single case has no mean to even out long tails. Where thickness is not normal, the peak of a healthy
animal's map lies far beyond what rotations give, and only the others' own peaks show how far.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import special

from PREEMACS.group.estimates import estimated, evened
from PREEMACS.group.missing import testable
from PREEMACS.group.null import share_as_large
from PREEMACS.group.variation import Variation

MOST_STAND_INS = 39  # each costs a fit. One of so many may pass a finding at p = 0.05.
LONG_TAILS = np.linspace(0.2, 1, 9)  # Weibull shapes. At 1, large maps are as much commoner as middling ones.
TOP_SHARE = 0.2  # of the null values, which give the power law that reaches beyond them


@dataclass(frozen=True)
class StandIns:
    """The design's last column marks the case, who counts among the others of each stand-in."""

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
        sizes, most = np.zeros((len(scans), self.values.shape[1])), np.subtract(*self.design.shape)
        for design, own in zip(map(self._design, scans), sizes, strict=True):
            if (places := testable(design, self.known)).any():
                ratios = self.ratios[places] if self.ratios.ndim else self.ratios
                found = estimated(
                    self.values[:, places], design, 1, self.known[:, places], self.variation, ratios
                )
                own[places] = evened(found.size * np.isfinite(found.p), 1, found.freedom, most)
        return sizes


def held_against(null: np.ndarray, others: np.ndarray, found: np.ndarray, has_long_tails: bool) -> np.ndarray:
    """Return the family-wise p of a single case's peaks or clusters, given the largest of each null map."""
    ranked = share_as_large(others, found) * (found <= others.max()) * has_long_tails
    expected = predicted(rarity(null, others), rarity(null, found), has_long_tails)
    return np.max([share_as_large(null, found), ranked, expected], 0)


def rarity(null: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return how many peaks or clusters as large as each found one a null map holds on average."""
    shares = share_as_large(null, found) - 0.5 / (len(null) + 1)
    start = np.quantile(null, 1 - TOP_SHARE)
    if start > 0 and (top := null[null > start]).size:
        beyond = TOP_SHARE * (np.maximum(found, start) / start) ** (-1 / np.log(top / start).mean())
        shares = np.where(found > null.max(), np.minimum(shares, beyond), shares)
    return -np.log1p(-shares.clip(1e-100))


def predicted(others: np.ndarray, found: np.ndarray, has_long_tails: bool) -> np.ndarray:
    """Return the chance that one more animal is as rare as each found value, given the others' `rarity`.

    Rarities of normal values are exponential with a rate of 1. Here the rate is unknown, and with long
    tails also the Weibull shape, and both are integrated out. So a few animals can bound a p of 0.05.
    """
    shapes = (LONG_TAILS if has_long_tails else np.ones(1))[:, None]
    totals, count = (others**shapes).sum(1, keepdims=True), len(others)
    weights = special.softmax(count * np.log(shapes / totals) + shapes * np.log(others).sum())
    return (weights * -np.expm1(-count * np.log1p(found**shapes / totals))).sum(0)


def _peers(case: np.ndarray, variation: Variation) -> np.ndarray:
    """Return the first scan of each other animal with the case's variance. Other sites' peaks differ."""
    firsts = np.unique(_animals(variation), return_index=True)[1]
    return firsts[~case[firsts] & (variation.groups[firsts] == variation.groups[case.argmax()])]


def _animals(variation: Variation) -> np.ndarray:
    return np.arange(len(variation.groups)) if variation.animals is None else variation.animals
