"""Tests at many places at once, with family-wise error from the peaks of null maps (Winkler et al. 2014)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from PREEMACS.group.estimates import estimated, evened, variance_ratios
from PREEMACS.group.null import NO_NULL, Null, share_as_large
from PREEMACS.group.permutations import Permutations
from PREEMACS.group.rotations import Rotations
from PREEMACS.group.sheet import Sheet
from PREEMACS.group.stand_ins import StandIns
from PREEMACS.group.variation import Variation

ALPHA, CLUSTER_FORMING_P = 0.05, 0.01
RATIO_PLACES = 200  # the vertices from which a map's one ratio of variances is taken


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
    rivals: np.ndarray  # a scan of each animal that stands out enough to cost a single case a finding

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
    is_valid, threshold = np.isfinite(found.p), np.sqrt(stats.f.isf(CLUSTER_FORMING_P, count, most))
    even = evened(found.size * is_valid, count, found.freedom, most)
    clusters, masses = sheet.clusters(even, threshold) if sheet else (np.zeros(len(even), int), np.zeros(1))
    sizes, rng = abs(even), np.random.default_rng(seed)
    null_of = partial(Null.of, is_valid=is_valid, sheet=sheet, threshold=threshold)
    null, chances = NO_NULL, found.p
    if variation.is_exchangeable:
        shuffles = Permutations(values, ordered, count, known)
        null = null_of(shuffles.sizes, shuffles.draws(rng, permutations))
    elif is_valid.any():
        turns = Rotations(values, ordered, count, known, variation, np.array([np.median(ratios)]), found)
        null = null_of(turns.sizes, turns.draws(rng, permutations))
        chances = null.calibrated(sizes, chances)  # far out, Welch's own p can be too low or too high
    p_fwe, p_mass = share_as_large(null.peaks, sizes), share_as_large(null.heaviest, masses)
    critical, rivals = np.quantile(null.peaks, 1 - ALPHA, method="higher"), np.zeros(0, int)
    if variation.is_single_case and is_valid.any():
        stand_ins = StandIns(values, ordered, known, variation, ratios)
        others = null_of(stand_ins.sizes, scans := stand_ins.draws(rng))
        if others.exceeds(null):
            p_fwe, by_peak = _held_against(others.peaks, sizes, p_fwe)
            p_mass, by_mass = _held_against(others.heaviest, masses, p_mass)
            chances, rivals = np.maximum(chances, others.share_beyond(sizes)), scans[by_peak | by_mass]
            critical = max(critical, np.sort(others.peaks)[-max(int(ALPHA * (len(scans) + 1)), 1)])
    valid, p_fdr = np.where(is_valid, 1, np.nan), np.full(len(even), np.nan)
    p_fdr[is_valid] = np.maximum(stats.false_discovery_control(chances[is_valid]), found.p[is_valid])
    return Finding(
        degrees_of_freedom=found.freedom * valid,
        effect=found.effect if count == 1 else None,
        standard_error=found.standard_error * valid if count == 1 else None,
        spread=found.spread,
        statistic=found.size ** (1 + (count > 1)) * valid,
        critical=evened(np.full(len(even), critical), count, most, found.freedom.clip(1)) * valid,
        p=found.p,
        p_fdr=p_fdr,
        p_fwe=p_fwe * valid,
        clusters=clusters,
        p_cluster=p_mass[clusters] * valid,
        rivals=np.sort(rivals),
    )


def _held_against(others: np.ndarray, found: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Raise each p to its rank among the others' largest values, and mark those that cost a finding.

    Beyond them all, p stays as it is, since a few animals cannot tell how small it is.
    """
    ranked = share_as_large(others, found) * (found <= others.max())
    lost = found[(p <= ALPHA) & (ranked > ALPHA)]
    return np.maximum(p, ranked), others >= (lost.max() if lost.size else np.inf)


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
