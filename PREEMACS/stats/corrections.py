"""Corrected p values from null maps, and for a single case also from the other animals' own maps."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import special

from PREEMACS.stats.null import TAIL, Null, share_as_large

DOUBT = 0.2  # below this p, the other animals' maps are taken not to be normal
GRAVE_DOUBT = 0.01  # below this p, they are also taken to have long tails
# The Weibull shapes that long tails may have. At 1, large maps are in the same excess as middling ones.
LONG_TAILS = np.linspace(0.2, 1, 9)
TOP_SHARE = 0.2  # a power law is fitted to this share of the null values, to reach beyond the largest


@dataclass(frozen=True)
class Corrected:
    """The corrected p values of a map's places and clusters."""

    null: Null
    alpha: float  # the largest p that is significant
    sizes: np.ndarray  # the unsigned statistic at each place
    masses: np.ndarray  # of the clusters
    p_fdr: np.ndarray
    p_fwe: np.ndarray
    p_mass: np.ndarray  # of each cluster
    critical: float  # the size that passes the family-wise correction
    # The scans of the other animals that stand out enough to cost a single case a finding.
    rivals: np.ndarray = field(default_factory=partial(np.zeros, 0, int))

    @classmethod
    def of(
        cls, null: Null, alpha: float, sizes: np.ndarray, masses: np.ndarray, p_fdr: np.ndarray
    ) -> "Corrected":
        p_fwe, p_mass = share_as_large(null.peaks, sizes), share_as_large(null.heaviest, masses)
        critical = np.quantile(null.peaks, 1 - alpha, method="higher")
        return cls(null, alpha, sizes, masses, p_fdr, p_fwe, p_mass, critical)

    def among(self, others: Null, scans: np.ndarray) -> "Corrected":
        """Raise a single case's p values if the `scans` that were tested in its place stand out too often."""
        if (chance := others.chance_among(self.null)) >= DOUBT:
            return self
        null, has_long_tails = self.null, chance < GRAVE_DOUBT
        by_peaks = partial(_held_against, null.peaks, others.peaks, has_long_tails=has_long_tails)
        p_fwe = by_peaks(self.sizes)
        p_mass = _held_against(null.heaviest, others.heaviest, self.masses, has_long_tails)
        are_rivals = self._rivals(others.peaks, self.sizes, self.p_fwe, p_fwe)
        are_rivals |= self._rivals(others.heaviest, self.masses, self.p_mass, p_mass)
        return replace(
            self,
            p_fdr=np.maximum(
                self.p_fdr, predicted(_rarity(null.peaks, others.peaks), self.p_fdr, has_long_tails)
            ),
            p_fwe=p_fwe,
            p_mass=p_mass,
            critical=max(self.critical, TAIL[by_peaks(TAIL) <= self.alpha].min(initial=TAIL[-1])),
            rivals=scans[are_rivals],
        )

    def _rivals(
        self, others: np.ndarray, found: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """Mark the other animals whose largest value matches the strongest finding that the case has lost."""
        lost = found[(before <= self.alpha) & (after > self.alpha)]
        return others >= (lost.max() if lost.size else np.inf)


def _held_against(
    null: np.ndarray, others: np.ndarray, found: np.ndarray, has_long_tails: bool
) -> np.ndarray:
    """Return the family-wise p of a single case's peaks or clusters, given the largest of each null map."""
    ranked = share_as_large(others, found) * (found <= others.max())
    expected = predicted(_rarity(null, others), _rarity(null, found), has_long_tails)
    return np.max([share_as_large(null, found), ranked, expected], 0)


def _rarity(null: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return how many peaks or clusters as large as each found one a null map holds on average."""
    shares = share_as_large(null, found) - 0.5 / (len(null) + 1)
    start = np.quantile(null, 1 - TOP_SHARE)
    if start > 0 and (top := null[null > start]).size:
        beyond = TOP_SHARE * (np.maximum(found, start) / start) ** (-1 / np.log(top / start).mean())
        shares = np.where(found > null.max(), np.minimum(shares, beyond), shares)
    return -np.log1p(-shares.clip(1e-100))


def predicted(others: np.ndarray, found: np.ndarray, has_long_tails: bool) -> np.ndarray:
    """Return the chance that one more animal is as rare as each found value, given the others' rarities.

    Rarities of normal values are exponential with a rate of 1. Here the rate is unknown, and with long
    tails also the Weibull shape, and both are integrated out. So a few animals can bound a p of 0.05.
    """
    shapes = (LONG_TAILS if has_long_tails else np.ones(1))[:, None]
    totals, count = (others**shapes).sum(1, keepdims=True), len(others)
    weights = special.softmax(count * np.log(shapes / totals) + shapes * np.log(others).sum())
    return (weights * -np.expm1(-count * np.log1p(found**shapes / totals))).sum(0)
