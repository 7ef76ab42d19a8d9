"""False positives and power of the group tests in small, unequal, skewed and repeated designs.

python benchmarks/small_studies.py [COHORTS [WORDS]]

Vertices are those of a square sheet, and regions the means of its 36 squares. With WORDS, only the designs
whose names match that pattern are run. Each row is printed when it is done, and rests on no other.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import ndimage, sparse, special

from PREEMACS.stats.inference import ALPHA, Finding, fit
from PREEMACS.stats.sheet import Sheet
from PREEMACS.stats.variation import Variation

SIDE, REGION_SIDE, FWHM, DRAWS = 48, 8, 3.0, 99  # lengths are in vertices
CORRELATION, MISSED_SHARE = 0.8, 0.15  # between an animal's scans, and of its later visits
PATCH = (np.hypot(*(np.indices((SIDE, SIDE)) - 19.5)) < 4).ravel()
HALVES = np.repeat([1, -1], SIDE**2 // 2)

Cohort = tuple[np.ndarray, np.ndarray, Variation]  # values, design, and how they are taken to vary
Shape = Callable[[np.ndarray], np.ndarray]  # turns standard normal values into others of mean 0


@cache
def sheet() -> Sheet:
    line, same = sparse.eye_array(SIDE, k=1), sparse.eye_array(SIDE)
    links = sparse.kron(line, same) + sparse.kron(same, line) + sparse.kron(line, line)
    return Sheet(sparse.csr_array(links + links.T), np.ones(SIDE**2))


def region_means(values: np.ndarray) -> np.ndarray:
    squares = values.reshape(len(values), *[SIDE // REGION_SIDE, REGION_SIDE] * 2)
    return squares.mean((2, 4)).reshape(len(values), -1)


def noise(rng: np.random.Generator, count: int, shared: float = 0) -> np.ndarray:
    """Smooth standard normal maps. A share of their variance may be the same all over an animal."""
    sigma = FWHM / 2.3548
    maps = ndimage.gaussian_filter(rng.normal(size=(count, SIDE, SIDE)), sigma, mode="wrap", axes=(1, 2))
    local = maps.reshape(count, -1) * 2 * sigma * np.sqrt(np.pi)
    return np.sqrt(1 - shared) * local + np.sqrt(shared) * rng.normal(size=(count, 1))


def log_normal(skew: float) -> Shape:
    bend = skew / 3
    return lambda values: np.expm1(bend * values - bend**2 / 2) / bend


def exponential(values: np.ndarray) -> np.ndarray:
    return -special.log_ndtr(-values) - 1


def long_tailed(values: np.ndarray) -> np.ndarray:
    return values * np.exp(values**2 / 16)


def two_groups(
    rng: np.random.Generator,
    sizes: tuple[int, int] = (12, 4),
    sds: tuple[float, float] = (1, 3),
    shape: Shape = np.positive,
    first_shape: Shape | None = None,
    shared: float = 0,
) -> Cohort:
    group = np.repeat([0, 1], sizes)
    values = noise(rng, len(group), shared)
    values = np.vstack(
        [sds[0] * (first_shape or shape)(values[group == 0]), sds[1] * shape(values[group == 1])]
    )
    return values, np.column_stack([np.ones(len(group)), group]), Variation(group)


def one_mean(rng: np.random.Generator, shape: Shape = np.positive) -> Cohort:
    return shape(noise(rng, 8)), np.ones((8, 1)), Variation.pooled(8)


def single_case(rng: np.random.Generator, others: int = 8, shape: Shape = np.positive) -> Cohort:
    is_case = np.arange(others + 1) == 0
    design = np.column_stack([np.ones(len(is_case)), is_case])
    return shape(noise(rng, len(is_case))), design, Variation(0 * is_case, is_single_case=True)


def repeated(
    rng: np.random.Generator,
    rate_sd: float = 0,
    since_birth: bool = False,
    shared: float = 0,
    visits: int = 3,
    site_sd: float | None = None,
) -> Cohort:
    """Six against six, of various ages, at uneven intervals. With sites, eight end up at the second."""
    is_kept = (rng.random((12, visits)) >= MISSED_SHARE) | (np.arange(visits) == 0)
    elapsed = rng.uniform(0.3, 1.5, (12, visits)).cumsum(1)
    ages, animals = (rng.uniform(3, 7, (12, 1)) + elapsed)[is_kept], np.nonzero(is_kept)[0]
    group, ages = animals // 6, ages - ages.mean()
    sites = (np.arange(visits) >= visits - np.array([0, 0, 1, 1, 1, 2] * 2)[:, None])[is_kept] * 1
    levels, rates, scans = np.split(noise(rng, 24 + len(ages), shared), [12, 24])
    values = np.sqrt(CORRELATION) * levels[animals]
    values += rate_sd * rates[animals] * (ages + 6 if since_birth else elapsed[is_kept])[:, None]
    values += np.sqrt(1 - CORRELATION) * scans * np.take([1, site_sd or 1], sites)[:, None]
    design, variation = np.column_stack([ages**0, group, ages, group * ages]), Variation(group, animals)
    if site_sd is None:
        return values, design, variation
    return values, np.column_stack([design, sites]), replace(variation, protocols=sites)


def small_site(rng: np.random.Generator, site_sd: float) -> Cohort:
    """Eight against eight, of whom one and three are at a second site."""
    values, design, variation = two_groups(rng, (8, 8), (1, 1))
    sites = np.isin(range(16), [0, 8, 9, 10]) * 1
    values *= np.take([1, site_sd], sites)[:, None]
    return values, np.column_stack([design, sites]), replace(variation, protocols=sites)


def operated(rng: np.random.Generator) -> Cohort:
    """Three of the small, variable group each lack a patch of their own."""
    values, design, variation = two_groups(rng)
    for own in values[13:]:
        own[np.roll(PATCH, rng.integers(len(PATCH)))] = np.nan
    return values, design, variation


def pooled(rng: np.random.Generator) -> Cohort:
    values, design, _ = two_groups(rng)
    return values, design, Variation.pooled(len(design))


def findings(cohort: Cohort, column: int, seed: int) -> tuple[Finding, Finding]:
    values, design, variation = cohort
    tested = partial(fit, design=design, tested=[column], permutations=DRAWS, seed=seed, variation=variation)
    known, values = np.isfinite(values), np.nan_to_num(values)
    shares = region_means(known)
    regional = tested(region_means(values) / shares.clip(0.5), known=shares > 0.5)
    return regional, tested(values, sheet=sheet(), known=known)


def shares_found(
    draw: Callable[..., Cohort], column: int, effect: float = 0, count: int = 500
) -> list[float]:
    """Of regions uncorrected, then of cohorts with a finding by each correction, first of the regions."""
    vertices = PATCH if effect else np.ones(len(PATCH), bool)
    regions, hits = region_means(vertices[None])[0] > 0.5, []
    for seed in range(count):
        values, design, variation = draw(np.random.default_rng(seed))
        values += effect * np.outer(design[:, column], PATCH)
        regional, mapped = findings((values, design, variation), column, seed)
        corrected = [p[regions] for p in (regional.p_fwe, regional.p_fdr)]
        corrected += [p[vertices] for p in (mapped.p_fwe, mapped.p_cluster, mapped.p_fdr)]
        hits.append([(regional.p[regions] <= ALPHA).mean(), *((p <= ALPHA).any() for p in corrected)])
    return np.mean(hits, 0).tolist()


SKEWED, UNEQUAL = log_normal(1), "12 against 4, SDs of 1 to 3"
NULL_DESIGNS = {
    UNEQUAL: (two_groups, 1),
    f"{UNEQUAL}, with lesions": (operated, 1),
    f"{UNEQUAL}, skewness 1": (partial(two_groups, shape=SKEWED), 1),
    f"{UNEQUAL}, skewed in the 4 alone": (partial(two_groups, shape=SKEWED, first_shape=np.positive), 1),
    f"{UNEQUAL}, skewed, half shared": (partial(two_groups, shape=SKEWED, shared=0.5), 1),
    "The mean of 8, skewness 1": (partial(one_mean, shape=SKEWED), 0),
    "One against 8": (single_case, 1),
    "One against 8, skewness 0.4": (partial(single_case, shape=log_normal(0.4)), 1),
    "One against 8, skewness 1": (partial(single_case, shape=SKEWED), 1),
    "One against 8, long tails": (partial(single_case, shape=long_tailed), 1),
    "One against 19, skewness 1": (partial(single_case, others=19, shape=SKEWED), 1),
    "Repeated, own rates: group by age": (partial(repeated, rate_sd=0.6), 3),
    "Repeated, own rates: group": (partial(repeated, rate_sd=0.6), 1),
    "Repeated, own rates since birth: age": (partial(repeated, rate_sd=0.6, since_birth=True), 2),
    "Repeated, slight own rates, half shared: group by age": (partial(repeated, rate_sd=0.25, shared=0.5), 3),
    "Repeated twice, own rates: group by age": (partial(repeated, rate_sd=1, visits=2), 3),
    "Repeated, moving to a site with 3 times the SD: site": (partial(repeated, site_sd=3), 4),
    "Repeated, moving to a site with 3 times the SD: group by age": (partial(repeated, site_sd=3), 3),
    "8 against 8, with 4 at a site with 3 times the SD: site": (partial(small_site, site_sd=3), 2),
}
HARD_DESIGNS = {
    "20 against 6, SDs of 1 to 2, exponential": (
        partial(two_groups, sizes=(20, 6), sds=(1, 2), shape=exponential),
        1,
    ),
    f"{UNEQUAL}, skewness 1 and -1": (partial(two_groups, shape=lambda values: HALVES * SKEWED(values)), 1),
    f"{UNEQUAL}, pooled": (pooled, 1),
}
# Effects are in SDs of the variation, and are found about half of the time by some of the corrections.
POWER_DESIGNS = {
    "Power, 8 against 8": (partial(two_groups, sizes=(8, 8), sds=(1, 1)), 1, 1.3),
    f"Power, {UNEQUAL}": (two_groups, 1, 6),
    "Power, one against 8": (single_case, 1, 4),
    "Power, repeated: group by age": (repeated, 3, 0.5),
    "Power, repeated and moving: group by age": (partial(repeated, site_sd=1), 3, 0.5),
}

if __name__ == "__main__":
    count, words = [*sys.argv[1:], *("500", "")[len(sys.argv) - 1 :]]
    for name, design in (NULL_DESIGNS | HARD_DESIGNS | POWER_DESIGNS).items():
        if re.search(words, name):
            shares = shares_found(*design, count=int(count))
            print(f"| {name} | {' | '.join(f'{share:.3f}' for share in shares)} |", flush=True)
