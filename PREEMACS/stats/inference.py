"""Tests at many places at once, with family-wise error from the peaks of null maps (Winkler et al. 2014)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from PREEMACS.stats.corrections import Corrected
from PREEMACS.stats.covariance import measured
from PREEMACS.stats.estimates import estimated, evened, variance_ratios
from PREEMACS.stats.null import NO_NULL, Null
from PREEMACS.stats.permutations import Permutations, is_mean
from PREEMACS.stats.rotations import Rotations, usual_variances
from PREEMACS.stats.sheet import Sheet
from PREEMACS.stats.skew import STRAIGHT, straightening
from PREEMACS.stats.stand_ins import StandIns
from PREEMACS.stats.variation import Variation

ALPHA = 0.05  # the largest p that is significant
CLUSTER_FORMING_P = 0.01  # vertices with a lower uncorrected p join into clusters
RATIO_PLACES = 60  # a map has one ratio of variances, which is the median of so many vertices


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
    clusters: np.ndarray  # each place's cluster, or 0 outside them and without a sheet
    p_cluster: np.ndarray
    rivals: np.ndarray  # a scan of each animal that stands out enough to cost a single case a finding
    variation: Variation  # with the slopes and noises that the values showed
    is_skewed: bool  # whether the corrections have allowed for skewed values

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
    is_testable: bool = True,
    parts: np.ndarray | None = None,
) -> Finding:
    """Test some columns of `design` given the others, at each place on the scans that are `known` there.

    `values` and `known` are (scan, place), and each place must be `testable`.
    A term that is not `is_testable` gets its effect alone. Each of the places' `parts`, such as atlases,
    gets an equal share of the family-wise error, so that a fine one does not drown a coarse one.
    """
    known = np.ones(values.shape, bool) if known is None else known
    variation = measured(variation or Variation.pooled(len(design)), values, design, known)
    count, most, rng = len(tested), len(design) - design.shape[1], np.random.default_rng(seed)
    ordered = np.hstack([np.delete(design, tested, axis=1), design[:, tested]])
    ratios = _ratios(values, design, known, variation, is_map=bool(sheet) and not variation.is_single_case)
    found, ratio = estimated(values, ordered, count, known, variation, ratios), np.array([np.median(ratios)])
    is_valid = np.isfinite(found.p) & is_testable
    seeds, straight = rng.integers(2**62, size=permutations), STRAIGHT
    is_exact = variation.is_exchangeable and not is_mean(ordered, count)
    if is_valid.any() and not is_exact:
        whole, usual = values[:, known.all(0)], usual_variances(found)
        straight = straightening(whole, ordered, count, variation, ratio, usual, rng)
    even = straight(evened(found.size, count, found.freedom, most)) * is_valid
    threshold = np.sqrt(stats.f.isf(CLUSTER_FORMING_P, count, most))
    clusters, masses = sheet.clusters(even, threshold) if sheet else (np.zeros(len(even), int), np.zeros(1))
    gains = _gains(parts, most)
    weighed = partial(_weighed, gains=gains, scale=most / count)
    null_of = partial(Null.of, is_valid=is_valid, weighed=weighed, sheet=sheet, threshold=threshold)
    null, chances = NO_NULL, found.p
    if is_valid.any():
        if variation.is_exchangeable:
            null = null_of(Permutations(values, ordered, count, known).sizes, seeds)
        else:
            null = null_of(Rotations(values, ordered, count, known, variation, ratio, found).sizes, seeds)
        if variation.is_single_case:
            chances = 2 * stats.t.sf(abs(even), most)
        elif not variation.is_exchangeable or straight is not STRAIGHT:
            chances = null.calibrated(abs(even), chances)  # far out, Welch's own p can be too low or too high
    valid, p_fdr = np.where(is_valid, 1, np.nan), np.full(len(even), np.nan)
    p_fdr[is_valid] = np.maximum(stats.false_discovery_control(chances[is_valid]), found.p[is_valid])
    corrected = Corrected.of(null, ALPHA, weighed(abs(even)), straight.masses(masses, clusters, even), p_fdr)
    stand_ins = StandIns(values, ordered, known, variation, ratios)
    if variation.is_single_case and is_valid.any() and (scans := stand_ins.draws(rng)).size:
        corrected = corrected.among(null_of(lambda some: straight(stand_ins.sizes(some)), scans), scans)
    critical = straight.needed(_weighed(np.full(len(even), corrected.critical), 1 / gains, most / count))
    return Finding(
        degrees_of_freedom=found.freedom * valid,
        effect=found.effect if count == 1 else None,
        standard_error=found.standard_error * valid if count == 1 else None,
        spread=found.spread,
        statistic=(found.size if count == 1 else found.size**2) * valid,
        critical=evened(critical, count, most, found.freedom.clip(1)) * valid,
        p=found.p * valid,
        p_fdr=corrected.p_fdr,
        p_fwe=corrected.p_fwe * valid,
        clusters=clusters,
        p_cluster=corrected.p_mass[clusters] * valid,
        rivals=np.sort(corrected.rivals),
        variation=variation,
        is_skewed=straight is not STRAIGHT,
    )


def _gains(parts: np.ndarray | None, freedom: int) -> np.ndarray:
    """Return gains for `_weighed` that give each part about the same share of the family-wise error.

    They divide a place's p by about the size of the largest part over that of its own.
    """
    if parts is None:
        return np.array(1, "f4")
    _, numbers, counts = np.unique(parts, return_inverse=True, return_counts=True)
    return (counts.max() / counts[numbers]) ** (2 / freedom)


def _weighed(sizes: np.ndarray, gains: np.ndarray, scale: float) -> np.ndarray:
    """Multiply 1 + size² / scale by the gains, since p goes with a power of that."""
    return np.sqrt((gains * sizes**2 + (gains - 1) * scale).clip(0)) if gains.ndim else sizes


def _ratios(
    values: np.ndarray, design: np.ndarray, known: np.ndarray, variation: Variation, is_map: bool
) -> np.ndarray:
    """Return the variance between animals over that within them, for each place or once for a whole map.

    A single case needs each place's own, since it may have fewer scans than the others.
    """
    if variation.animals is None:
        return np.array(0.0)
    step = max(values.shape[1] // RATIO_PLACES, 1) if is_map else 1
    ratios = variance_ratios(values[:, ::step], design, known[:, ::step], variation)
    return np.array(np.median(ratios)) if is_map else ratios
