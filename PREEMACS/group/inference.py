"""Tests at many places at once, with family-wise error from the peaks of null maps (Winkler et al. 2014)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from PREEMACS.group.estimates import estimated, evened, variance_ratios
from PREEMACS.group.permutations import Permutations
from PREEMACS.group.rotations import Rotations
from PREEMACS.group.variation import Variation
from PREEMACS.mesh.kernels import kernel
from PREEMACS.threads import in_threads

ALPHA, CLUSTER_FORMING_P = 0.05, 0.01
TIE = 1e-9  # a shuffle that gives the design back must count against the finding
BATCH_VALUES, MOST_DRAWS = 2_500_000, 250  # of the null maps that are made at once
RATIO_PLACES = 200  # the vertices from which a map's one ratio of variances is taken
TAIL = np.geomspace(2, 1000, 600)  # the sizes beyond which null values are counted


@dataclass(frozen=True)
class Sheet:
    """The tested vertices' neighbours and areas, which are needed to form clusters."""

    neighbours: sparse.csr_array
    areas_mm2: np.ndarray

    def clusters(self, statistic: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """Each place's cluster, from 1, and each cluster's mass: area times the size of the statistic."""
        labels = _connected(statistic, threshold, self.neighbours.indptr, self.neighbours.indices)
        members = np.flatnonzero(labels)
        return labels, np.bincount(labels[members], self.areas_mm2[members] * abs(statistic[members]), 1)


@dataclass(frozen=True)
class Finding:
    """A two-sided test's results, one per vertex or region. A test of several columns has no `effect`.

    Where too few animals leave no valid test, all but the effect and the spread are NaN.
    """

    degrees_of_freedom: np.ndarray
    effect: np.ndarray | None
    standard_error: np.ndarray | None
    spread: np.ndarray  # the SD of scans around the model
    statistic: np.ndarray  # t, or F for several columns
    critical: np.ndarray  # the t that would pass the family-wise correction
    p: np.ndarray
    p_fdr: np.ndarray
    p_fwe: np.ndarray
    clusters: np.ndarray  # all 0 without a sheet
    p_cluster: np.ndarray

    @property
    def statistic_name(self) -> str:
        return "F" if self.effect is None else "t"


def fit(
    values: np.ndarray,
    design: np.ndarray,
    tested: list[int],
    permutations: int,
    seed: int = 0,
    sheet: Sheet | None = None,
    known: np.ndarray | None = None,
    variation: Variation | None = None,
) -> Finding:
    """Test some columns of `design` given the others, at each place on the scans that are `known` there.

    `values` and `known` are (scan, place), and each place must be `testable`.
    """
    known = np.ones(values.shape, bool) if known is None else known
    variation, count, most = (
        variation or Variation.pooled(len(design)),
        len(tested),
        len(design) - design.shape[1],
    )
    ordered = np.hstack([np.delete(design, tested, axis=1), design[:, tested]])
    ratios = _ratios(values, design, known, variation, is_map=bool(sheet) and not variation.is_single_case)
    found = estimated(values, ordered, count, known, variation, ratios)
    is_valid = np.isfinite(found.p)
    even, null = evened(found.size * is_valid, count, found.freedom, most), _Null(sheet, count, most)
    clusters, masses = (
        sheet.clusters(even, null.threshold) if sheet else (np.zeros(len(even), int), np.zeros(1))
    )
    chances, corrected = found.p, np.full(len(even), np.nan)
    if variation.is_exchangeable:
        null.draw(Permutations(values, ordered, count, known), permutations, seed, is_valid)
    elif is_valid.any():
        usual = np.array([np.median(ratios)])
        null.draw(
            Rotations(values, ordered, count, known, variation, usual, found),
            permutations,
            seed,
            is_valid,
        )
        chances = null.calibrated(abs(even), chances)  # far out, Welch's own p can be too low or too high
    corrected[is_valid] = np.maximum(stats.false_discovery_control(chances[is_valid]), found.p[is_valid])
    valid = np.where(is_valid, 1, np.nan)
    return Finding(
        degrees_of_freedom=found.freedom * valid,
        effect=found.effect if count == 1 else None,
        standard_error=found.standard_error * valid if count == 1 else None,
        spread=found.spread,
        statistic=found.size ** (1 + (count > 1)) * valid,
        critical=evened(np.full(len(even), null.critical), count, most, found.freedom.clip(1)) * valid,
        p=found.p,
        p_fdr=corrected,
        p_fwe=_share_as_large(null.peaks, abs(even)) * valid,
        clusters=clusters,
        p_cluster=_share_as_large(null.heaviest, masses)[clusters] * valid,
    )


class _Null:
    """What chance gives: each null map's peak and heaviest cluster, and how often any place passes a size."""

    def __init__(self, sheet: Sheet | None, count: int, most: int) -> None:
        self._sheet, self.threshold = sheet, np.sqrt(stats.f.isf(CLUSTER_FORMING_P, count, most))
        self.peaks = self.heaviest = self._tail = np.zeros(0)

    def draw(self, source: Permutations | Rotations, count: int, seed: int, is_valid: np.ndarray) -> None:
        def summary(draws: np.ndarray) -> tuple[np.ndarray, list[float], np.ndarray]:
            maps, sheet = source.sizes(draws) * is_valid, self._sheet
            masses = (
                [sheet.clusters(one.astype("f8"), self.threshold)[1].max() for one in maps] if sheet else []
            )
            far = np.sort((sizes := abs(maps))[sizes > TAIL[0]])
            return sizes.max(1), masses, len(far) - np.searchsorted(far, TAIL)

        draws, size = (
            source.draws(np.random.default_rng(seed), count),
            min(BATCH_VALUES // len(is_valid) + 1, MOST_DRAWS),
        )
        peaks, masses, counts = zip(
            *in_threads(summary, np.split(draws, range(size, count, size))), strict=True
        )
        self.peaks, self.heaviest = np.concatenate(peaks), np.concatenate(masses)
        self._tail = (np.sum(counts, 0) + 1) / (count * max(is_valid.sum(), 1) + 1)

    @property
    def critical(self) -> float:
        return float(np.quantile(self.peaks, 1 - ALPHA, method="higher")) if self.peaks.size else np.nan

    def calibrated(self, sizes: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Replace the p of each large size by the share of null values that pass it."""
        return np.where(sizes > TAIL[0], np.interp(sizes, TAIL, self._tail), p)


def _ratios(
    values: np.ndarray, design: np.ndarray, known: np.ndarray, variation: Variation, is_map: bool
) -> np.ndarray:
    """Return the ratio of a random intercept for each place, or one for a whole map.

    A single case needs each place's own, since it may have fewer scans than the others.
    """
    if variation.animals is None:
        return np.array(0.0)
    step = max(values.shape[1] // RATIO_PLACES, 1) if is_map else 1
    ratios = variance_ratios(values[:, ::step], design, known[:, ::step], variation)
    return np.array(np.median(ratios)) if is_map else ratios


def _share_as_large(null: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return resampled p values, counting the data as one of the draws."""
    return (len(null) + 1 - np.searchsorted(np.sort(null), found * (1 - TIE))) / (len(null) + 1)


@kernel(nogil=True)
def _connected(
    values: np.ndarray, threshold: float, starts: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """Number the connected parts beyond the threshold. The two signs never join."""
    labels, waiting, count = np.zeros(len(values), np.int32), np.empty(len(values), np.int32), 0
    for seed in range(len(values)):
        if labels[seed] or abs(values[seed]) <= threshold:
            continue
        count += 1
        labels[seed], waiting[0], size, sign = count, seed, 1, np.sign(values[seed])
        while size:
            size -= 1
            place = waiting[size]
            for other in neighbours[starts[place] : starts[place + 1]]:
                if not labels[other] and sign * values[other] > threshold:
                    labels[other], waiting[size] = count, other
                    size += 1
    return labels
