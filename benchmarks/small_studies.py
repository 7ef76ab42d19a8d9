"""False positives and power of the group tests in small, unequal and repeated designs.

python benchmarks/small_studies.py [COHORTS]

Vertices are those of the template's left cortex. Regions are the means of 40 patches of it.
"""

import sys
from collections.abc import Callable
from functools import cache, partial

import cohorts
import numpy as np
from scipy.spatial import KDTree

from PREEMACS.group.inference import ALPHA, Finding, fit
from PREEMACS.group.variation import Variation

SMOOTHNESS_MM, REGIONS, DRAWS = 4, 40, 99
CORRELATION, MISSED_SHARE = 0.8, 0.15  # between an animal's scans, and of its later visits
THINNING_MM, CASE_THINNING_MM, PATCH_MM, LESION_MM = 0.15, 0.25, 6, 10

Cohort = tuple[np.ndarray, np.ndarray, Variation]  # values, design, and how they are taken to vary


@cache
def left() -> np.ndarray:
    mask = cohorts.cortex().mask
    return mask & (np.arange(len(mask)) < len(mask) // 2)


@cache
def sheet():
    return cohorts.cortex().sheet(left())


@cache
def patches() -> np.ndarray:
    """The matrix from vertices to the regions' means."""
    points = cohorts.cortex().mesh.points[left()]
    members = KDTree(np.random.default_rng(0).choice(points, REGIONS, replace=False)).query(points)[1]
    return (members[:, None] == np.arange(REGIONS)) / np.bincount(members)


def noise(rng: np.random.Generator, count: int, skew: float = 0) -> np.ndarray:
    """Normal, or log-normal with about that skewness at every vertex."""
    pool = cohorts.pool(SMOOTHNESS_MM)
    values = pool[rng.choice(len(pool), count, replace=False), : left().sum()] - 2
    if not skew:
        return values
    sds, bend = pool_sds(), skew / 3
    return sds * (np.exp(bend * values / sds - bend**2 / 2) - 1) / bend


@cache
def pool_sds() -> np.ndarray:
    return cohorts.pool(SMOOTHNESS_MM).std(0)[: left().sum()]


def two_groups(
    rng: np.random.Generator, sizes: tuple[int, int], sds: tuple[float, float], skew: float = 0
) -> Cohort:
    group = np.repeat([0, 1], sizes)
    values = noise(rng, len(group), skew) * np.take(sds, group)[:, None]
    return values, np.column_stack([np.ones(len(group)), group]), Variation(group)


def repeated(rng: np.random.Generator, missed_share: float) -> Cohort:
    """Six against six, of various ages, each scanned three times at uneven intervals."""
    is_kept = (rng.random((12, 3)) >= missed_share) | [True, False, False]
    ages = (rng.uniform(3, 7, (12, 1)) + rng.uniform(0.3, 1.5, (12, 3)).cumsum(1))[is_kept]
    animals, fields = np.nonzero(is_kept)[0], noise(rng, 12 + is_kept.sum())
    values = np.sqrt(CORRELATION) * fields[animals] + np.sqrt(1 - CORRELATION) * fields[12:]
    group, ages = animals // 6, ages - ages.mean()
    return values, np.column_stack([np.ones(len(ages)), group, ages, group * ages]), Variation(group, animals)


def single_case(rng: np.random.Generator, others: int = 8, skew: float = 0) -> Cohort:
    is_case = np.arange(others + 1) == 0
    design = np.column_stack([np.ones(len(is_case)), is_case])
    return noise(rng, len(is_case), skew), design, Variation(0 * is_case, is_single_case=True)


def operated(rng: np.random.Generator) -> Cohort:
    """Three of the small, variable group each lack a patch of their own."""
    (values, design, variation), points = (
        two_groups(rng, (12, 4), (1, 3)),
        cohorts.cortex().mesh.points[left()],
    )
    for own in values[13:]:
        own[np.linalg.norm(points - rng.choice(points), axis=1) < LESION_MM] = np.nan
    return values, design, variation


def pooled(draw: Callable[..., Cohort], rng: np.random.Generator) -> Cohort:
    values, design, _ = draw(rng)
    return values, design, Variation.pooled(len(design))


def thinned(rng: np.random.Generator, size: int) -> Cohort:
    values, design, variation = two_groups(rng, (size, size), (1, 1))
    return values - THINNING_MM * np.outer(design[:, 1], cohorts.patch(PATCH_MM)[left()]), design, variation


def thinned_case(rng: np.random.Generator, is_ranked: bool) -> Cohort:
    """One against 19, with or without its rank among them."""
    values, design, variation = single_case(rng, 19)
    values[0] -= CASE_THINNING_MM * cohorts.patch(PATCH_MM)[left()]
    return values, design, variation if is_ranked else Variation(variation.groups, has_few_orders=True)


def findings(cohort: Cohort, column: int, seed: int) -> tuple[Finding, Finding]:
    values, design, variation = cohort
    tested = partial(fit, design=design, tested=[column], permutations=DRAWS, seed=seed, variation=variation)
    known, values = np.isfinite(values), np.nan_to_num(values)
    shares = known @ patches()
    return tested(values @ patches() / shares.clip(0.5), known=shares > 0.5), tested(
        values, sheet=sheet(), known=known
    )


def shares_found(draw: Callable[..., Cohort], column: int, count: int, is_null: bool = True) -> list[float]:
    """Of regions uncorrected, and of cohorts with a finding in a region, vertex or cluster, or by FDR."""
    vertices = np.ones(left().sum(), bool) if is_null else cohorts.patch(PATCH_MM)[left()]
    regions, hits = vertices @ patches() > 0.2, []
    for seed in range(count):
        regional, vertexwise = findings(draw(np.random.default_rng(seed)), column, seed)
        lowest = (np.nanmin(p[vertices]) for p in (vertexwise.p_fwe, vertexwise.p_cluster, vertexwise.p_fdr))
        hits.append(
            [
                (regional.p[regions] <= ALPHA).mean(),
                *(p <= ALPHA for p in (np.nanmin(regional.p_fwe[regions]), *lowest)),
            ]
        )
    return np.mean(hits, 0).tolist()


SMALL_VARIES = partial(two_groups, sizes=(12, 4), sds=(1, 3))
NULL_DESIGNS = {
    "12 against 4, SDs of 1 to 3": (SMALL_VARIES, 1),
    "12 against 4, SDs of 3 to 1": (partial(two_groups, sizes=(12, 4), sds=(3, 1)), 1),
    "12 against 4, SDs of 1 to 3, with lesions": (operated, 1),
    "One against 8": (single_case, 1),
    **{
        f"6 against 6 with three scans: {term}": (partial(repeated, missed_share=MISSED_SHARE), column)
        for column, term in enumerate(("group", "age", "group by age"), 1)
    },
    "12 against 4, SDs of 1 to 3, pooled": (partial(pooled, SMALL_VARIES), 1),
}
SKEWED_DESIGNS = {
    f"{name}, skewness {skew}": (partial(draw, skew=skew), 1)
    for name, draw in {
        "12 against 4, SDs of 1 to 3": SMALL_VARIES,
        "One against 8": single_case,
        "One against 19": partial(single_case, others=19),
    }.items()
    for skew in (0.25, 0.4, 1)
}

if __name__ == "__main__":
    count, balanced = int((*sys.argv[1:], 500)[0]), partial(thinned, size=8)
    rows = {
        name: partial(shares_found, *design, count)
        for name, design in (NULL_DESIGNS | SKEWED_DESIGNS).items()
    }
    for name, draw in {
        "Power, 8 against 8": balanced,
        "Power, pooled": partial(pooled, balanced),
        "Power, one against 19": partial(thinned_case, is_ranked=True),
        "Power, by rotations alone": partial(thinned_case, is_ranked=False),
    }.items():
        rows[name] = partial(shares_found, draw, 1, count // 2, is_null=False)
    for name, measure in rows.items():
        print(f"| {name} | {' | '.join(f'{share:.3f}' for share in measure())} |", flush=True)
