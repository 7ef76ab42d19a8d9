"""What chance gives: each null map's peak and heaviest cluster, and how often any place passes a size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from PREEMACS.stats.sheet import Sheet
from PREEMACS.system.threads import in_threads

TIE = 1e-9  # values this close are equal, so a shuffle that changes nothing counts against a finding
BATCH_VALUES, MOST_DRAWS = 2_500_000, 250  # limits on the null maps that are made at once
TAIL = np.geomspace(2, 1000, 600)  # the sizes beyond which null values are counted


@dataclass(frozen=True)
class Null:
    """What is kept of many null maps."""

    peaks: np.ndarray  # each map's largest size
    heaviest: np.ndarray  # each map's largest mass of a cluster, or 0 without a sheet
    beyond: np.ndarray  # how many values of all maps pass each size of TAIL
    value_count: int

    @classmethod
    def of(
        cls,
        sizes: Callable[[np.ndarray], np.ndarray],
        draws: np.ndarray,
        is_valid: np.ndarray,
        weighed: Callable[[np.ndarray], np.ndarray],
        sheet: Sheet | None,
        threshold: float,
    ) -> "Null":
        """Make and summarize a null map for each of the draws.

        `sizes` turns some draws into maps. Peaks are taken once the maps are `weighed`, and clusters are
        formed where they pass `threshold`.
        """

        def summary(some: np.ndarray) -> tuple[np.ndarray, list[float], np.ndarray]:
            maps = sizes(some) * is_valid
            masses = [sheet.clusters(one.astype("f8"), threshold)[1].max() if sheet else 0 for one in maps]
            unsigned = abs(maps)
            far = np.sort(unsigned[unsigned > TAIL[0]])
            return weighed(unsigned).max(1), masses, (len(far) - np.searchsorted(far, TAIL)).astype("i4")

        size = min(BATCH_VALUES // len(is_valid) + 1, MOST_DRAWS)
        batches = np.split(draws, range(size, len(draws), size))
        peaks, masses, counts = zip(*in_threads(summary, batches), strict=True)
        value_count = len(draws) * max(is_valid.sum(), 1)
        return cls(np.concatenate(peaks), np.concatenate(masses), np.sum(counts, 0), value_count)

    def calibrated(self, sizes: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Replace the p of each large size by the share of null values that pass it, counting itself."""
        return np.where(sizes > TAIL[0], np.interp(sizes, TAIL, self.beyond + 1) / (self.value_count + 1), p)

    def chance_among(self, expected: "Null") -> float:
        """Return the chance of peaks or clusters as large as these in `expected`, by Fisher's combination."""
        pairs = [(expected.peaks, self.peaks)]
        if expected.heaviest.any():
            pairs.append((expected.heaviest, self.heaviest))
        return len(pairs) * float(min(stats.combine_pvalues(share_as_large(*pair)).pvalue for pair in pairs))


NO_NULL = Null(np.zeros(1), np.zeros(1), np.zeros_like(TAIL), 1)  # where no place has a valid test


def share_as_large(null: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return resampled p values, counting the data as one of the draws."""
    return (len(null) + 1 - np.searchsorted(np.sort(null), found * (1 - TIE))) / (len(null) + 1)
