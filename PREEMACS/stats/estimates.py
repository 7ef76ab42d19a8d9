"""A linear model's estimates at many places, with standard errors that allow for unequal variances.

Effects are those of least squares, or of the mixed model by REML. Each stratum's variance comes from its own
residuals, and degrees of freedom follow Satterthwaite (1946). For two groups, this is Welch's test.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy import stats

from PREEMACS.stats.variation import Variation
from PREEMACS.system.threads import in_threads

PART_VALUES = 500_000  # in the arrays that are worked on at once, to bound the memory
# Each stratum with more than MIN_SHARE in a test's variance needs MIN_FREEDOM, which is about three animals.
MIN_FREEDOM, MIN_SHARE = 1.5, 0.1
FLAT = 1e-20  # residuals under this share of the values' sum of squares are only rounding
LEAST_NOISE = 1e-12  # a floor under the residuals' squares, as a share of what the untested terms leave
LOG_RATIOS = np.linspace(-12, 12, 13)  # where the search for a ratio of variances starts
NARROWINGS = 12  # the rounds of that search, each with half the step


@dataclass(frozen=True)
class Estimates:
    """A model's estimates and its uncorrected test. Each array has a value for each place."""

    effect: np.ndarray  # of the last column
    standard_error: np.ndarray
    size: np.ndarray  # t, or for several columns the root of F
    freedom: np.ndarray
    p: np.ndarray  # NaN where too few animals leave no valid test
    spread: np.ndarray  # the SD of scans around the model, or NaN where nothing varies
    variances: np.ndarray  # this and the next two are (place, stratum)
    strata_freedom: np.ndarray
    shares: np.ndarray  # each stratum's share in the variance of the tested columns


@dataclass(frozen=True)
class Basis:
    """The QR decomposition of a design, which all places share or each has its own."""

    columns: np.ndarray  # (place, row, column)
    triangle: np.ndarray
    freedom: np.ndarray  # (place, stratum)

    @classmethod
    def of(cls, rows: np.ndarray, dimensions: np.ndarray, strata: np.ndarray) -> "Basis":
        columns, triangle = np.linalg.qr(rows)
        signs = np.where(np.diagonal(triangle, 0, 1, 2) < 0, -1, 1)
        freedom = (dimensions - (columns**2).sum(-1)) @ strata
        return cls(columns * signs[:, None], triangle * signs[..., None], freedom.round(9))

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split values (place, row, 1) into their parts along the columns, and residuals (place, row)."""
        parts = self.columns.mT @ values
        return parts[..., 0], (values - self.columns @ parts)[..., 0]

    def doubt_of_ratio(self, count: int, variation: Variation) -> np.ndarray:
        """Return the factor on the last columns' variance for a ratio that is only an estimate.

        It follows Kenward and Roger (1997), and is 1 for an effect wholly between or within animals.
        """
        assert variation.animals is not None
        levels = slice(-variation.animals.max() - 1, None)
        between, is_between = self.columns[:, levels], variation.strata[levels].any(0)
        shared = between.mT @ between
        mixed = np.diagonal(shared - shared @ shared, 0, 1, 2)[:, -count:].mean(1)
        return 1 + 4 * mixed * sum(
            1 / self.freedom[:, own].sum(1).clip(1) for own in (is_between, ~is_between)
        )

    def products(self, count: int, strata: np.ndarray) -> np.ndarray:
        """Return each stratum's part in the last columns' covariance, as (place, stratum, count, count)."""
        tested = self.columns[..., -count:]
        return np.stack([(tested * own[:, None]).mT @ tested for own in strata.T], 1)


def estimated(
    values: np.ndarray,
    design: np.ndarray,
    count: int,
    known: np.ndarray,
    variation: Variation,
    ratios: np.ndarray,
) -> Estimates:
    """Test the last `count` columns. `values` and `known` are (scan, place). A scalar ratio serves all."""
    results: dict[str, np.ndarray] = {}
    for places, own, present in parts_of(values, known, design.shape[1]):
        own_ratios = ratios[places] if ratios.ndim else ratios[None]
        found = _estimated(own, design, count, present, variation, own_ratios, bool(ratios.ndim))
        for field, part in zip(fields(Estimates), found, strict=True):
            results.setdefault(field.name, np.empty((values.shape[1], *part.shape[1:])))[places] = part
    return Estimates(**results)


def parts_of(values: np.ndarray, known: np.ndarray, columns: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield batches of places, with their values (place, scan, 1) and where those are known.

    The places that lack no scan come first, and share a single row of `known`.
    """
    is_whole, size = known.all(0), max(PART_VALUES // (len(values) * columns), 1)
    for kind in (True, False):
        chosen = np.flatnonzero(is_whole == kind)
        for places in (chosen[start : start + size] for start in range(0, len(chosen), size)):
            yield (
                places,
                values[:, places].T[..., None].astype("f8"),
                known[:, places[:1] if kind else places].T,
            )


def variance_ratios(
    values: np.ndarray, design: np.ndarray, known: np.ndarray, variation: Variation
) -> np.ndarray:
    """Return each place's variance between animals over that within them, by REML."""
    ratios = np.empty(values.shape[1])

    def search(part: tuple[np.ndarray, ...]) -> None:
        places, own, present = part
        best, least, steps = np.zeros(len(own)), np.full(len(own), np.inf), LOG_RATIOS
        for _ in range(NARROWINGS):
            costs = [
                least,
                *(_deviance(own, design, present, variation, np.exp(best + step)) for step in steps),
            ]
            best, least = best + np.append(0, steps)[np.argmin(costs, 0)], np.min(costs, 0)
            steps = np.array([-1, 1]) * abs(steps[steps != 0]).min() / 2
        ratios[places] = np.exp(best)

    in_threads(search, parts_of(values, known, design.shape[1]))
    return ratios


def least_deviance(values: np.ndarray, design: np.ndarray, known: np.ndarray, variation: Variation) -> float:
    """Return the sum of the places' REML deviances, each at about its best ratio."""
    total = 0.0
    for _, own, present in parts_of(values, known, design.shape[1]):
        ratios = np.exp(np.linspace(-4, 8, 9))[:, None]
        total += np.min([_deviance(own, design, present, variation, ratio) for ratio in ratios], 0).sum()
    return total


def _deviance(
    values: np.ndarray, design: np.ndarray, known: np.ndarray, variation: Variation, ratios: np.ndarray
) -> np.ndarray:
    """Return each place's REML deviance at these ratios, up to a constant."""
    both = np.concatenate([np.broadcast_to(design, (len(values), *design.shape)), values], -1)
    triangle = np.linalg.qr(variation.rows(both, known, ratios), "r")
    logs = 2 * np.log(abs(np.diagonal(triangle, 0, 1, 2)) + 1e-300)
    of_animals = variation.log_determinants(known, ratios)
    return of_animals + logs[:, :-1].sum(1) + (known.sum(1) - design.shape[1]) * logs[:, -1]


def _estimated(
    values: np.ndarray,
    design: np.ndarray,
    count: int,
    known: np.ndarray,
    variation: Variation,
    ratios: np.ndarray,
    is_own_ratio: bool,
) -> tuple[np.ndarray, ...]:
    """Return the fields of `Estimates` for one batch of places."""
    strata, rows = variation.strata, variation.rows(values, known, ratios)
    basis = Basis.of(variation.rows(design[None], known, ratios), variation.dimensions(known), strata)
    (parts, residuals), products = basis.split(rows), basis.products(count, strata)
    explained, squares = (parts[:, -count:] ** 2).sum(1), residuals**2 @ strata
    total, shares = explained + squares.sum(1), np.trace(products, 0, 2, 3) / count
    freedom = np.where(basis.freedom > 0, basis.freedom, np.inf)
    variances = np.maximum(squares, LEAST_NOISE * total[:, None] + 1e-300) / freedom
    terms = shares * variances + 1e-300
    variance, relative = terms.sum(1), terms / terms.sum(1, keepdims=True)
    if is_own_ratio:
        variance = variance * basis.doubt_of_ratio(count, variation)
    size = parts[:, -1] if count == 1 else np.sqrt(explained / count)
    varies = total > FLAT * (rows**2).sum((1, 2))
    size = size / np.sqrt(variance) * varies
    own_freedom = 1 / (relative**2 / freedom).sum(1).clip(1e-9)
    # Unequal variances also take freedom from the numerator of F (Box 1954).
    covariance = np.einsum(
        "ps,psab->pab",
        variances / terms.sum(1, keepdims=True),
        np.broadcast_to(products, (len(size), *products.shape[1:])),
    )
    p = stats.f.sf(size**2, count**2 / (covariance**2).sum((1, 2)).clip(count, count**2), own_freedom)
    is_valid = ((basis.freedom >= MIN_FREEDOM) | (shares < MIN_SHARE)).all(1)
    errors = (values - design @ np.linalg.solve(basis.triangle, parts[..., None]))[..., 0] * known
    spread = np.sqrt((errors**2).sum(1) / (known.sum(1) - design.shape[1]))
    scale = basis.triangle[:, -1, -1]
    return (
        parts[:, -1] / scale,
        np.sqrt(variance) / scale,
        size,
        own_freedom,
        np.where(is_valid, p, np.nan),
        np.where(varies, spread, np.nan),
        variances,
        basis.freedom,
        shares,
    )


def evened(
    size: np.ndarray, count: int, freedom: np.ndarray | float, wanted: np.ndarray | float
) -> np.ndarray:
    """Return the sizes that have about the same p with the `wanted` degrees of freedom (Bartlett 1938).

    Places with little freedom have long tails, and would otherwise hold the peak of every null map.
    """
    power = np.maximum(freedom + count / 2 - 1, 0) / (wanted + count / 2 - 1)
    logs = np.minimum(power * np.log1p(count * size**2 / freedom), 80)
    return np.copysign(np.sqrt(wanted / count * np.expm1(logs)), size)
