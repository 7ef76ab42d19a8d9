"""Correcting a test's statistics for skewed values.

In a small group, skew ties the SD to the mean, so one tail of t grows and the other shrinks. Rotations and
flipped signs know nothing of that. The skew is measured over all places, and its effect on t is simulated.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from PREEMACS.stats.estimates import FLAT, PART_VALUES, Basis, evened
from PREEMACS.stats.variation import Variation

# A bend is the SD of a log-normal's log, which is about a third of its skewness. These are simulated.
BENDS = np.array([0, 0.15, 0.3, 0.5, 0.75, 1.1])
TABLE_PLACES = 1000  # simulated for each of those bends
MOST_PLACES = 4000  # the skew is measured at no more places
PAIRED_PLACES = 500  # the correlation between places is measured among no more
NULL_EACH = 100  # statistics are simulated for each real place
NULL_PLACES = (10_000, 100_000)  # the least and the most that are simulated in all
QUANTILES = 35  # at which skewed and normal statistics are matched
OUTER_VALUES = 30  # simulated statistics lie beyond the outermost of those quantiles
# An estimate within so many standard errors of 0 is taken for 0. With fewer strata, fewer can err by chance.
LEAST_ERRORS = 3
LEAST_EFFECT_BEND = 0.01  # a smaller bend changes no rate of false findings by a tenth
TAIL_SHARE = 0.01  # of the simulated places in each tail, at which the map's slope is measured
STEP = 0.01  # the step for that slope, in SDs of the noise
HEAVIEST_POWER = 0.75  # larger clusters are also fewer, so the heaviest grows less than they do
FAR = 1e6  # a size beyond any real one, at which the tables of quantiles end


@dataclass(frozen=True)
class Straightening:
    """Quantiles of the statistic among skewed values, and the same ones among normal values."""

    skewed: np.ndarray
    normal: np.ndarray
    spreads: np.ndarray  # how much larger the skew makes clusters of negative and of positive values

    def __call__(self, sizes: np.ndarray) -> np.ndarray:
        """Return the sizes that would be as rare among normal values."""
        return np.interp(sizes, self.skewed, self.normal)

    def masses(self, masses: np.ndarray, clusters: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the masses that a map's clusters would have among normal values."""
        return masses / np.where(np.bincount(clusters, sizes) > 0, self.spreads[1], self.spreads[0])

    def either_way(self) -> "Straightening":
        """Treat both tails as the longer one, for values that are skewed up here and down there."""
        if self.normal[0] >= 0:  # F has one tail
            return self
        sizes = np.append(0, self.normal[self.normal > 0])
        needed = np.append(0, self.needed(sizes[1:]))
        skewed, normal = (np.append(-own[:0:-1], own) for own in (needed, sizes))
        return Straightening(skewed, normal, np.full(2, self.spreads.max()))

    def needed(self, sizes: np.ndarray) -> np.ndarray:
        """Return how large skewed statistics must be to count as these normal ones, in the longer tail."""
        return abs(np.interp([-sizes, sizes], self.normal, self.skewed)).max(0)


STRAIGHT = Straightening(np.array([-FAR, FAR]), np.array([-FAR, FAR]), np.ones(2))


def straightening(
    values: np.ndarray,
    design: np.ndarray,
    count: int,
    variation: Variation,
    ratio: np.ndarray,
    variances: np.ndarray,
    rng: np.random.Generator,
) -> Straightening:
    """Measure the skew of values (scan, place), and return what undoes its effect on the statistic.

    The places must lack no scan. `variances` are the typical ones of the strata.
    """
    everyone = variation.everyone
    basis = Basis.of(
        variation.rows(design[None], everyone, ratio), variation.dimensions(everyone), variation.strata
    )
    model = _Model(basis, count, variation, variation.strata @ np.sqrt(variances))
    some = values[:, :: values.shape[1] // MOST_PLACES + 1].astype("f8")
    rows = variation.rows(some[None], everyone, ratio)[0]
    rows = rows[:, (model.residuals(rows) ** 2).sum(0) > FLAT * (rows**2).sum(0)]
    if not rows.size:
        return STRAIGHT
    bends, is_two_way = model.bends(rows, rng)
    if abs(model.effect_bends(bends)).max() < LEAST_EFFECT_BEND:
        return STRAIGHT
    found = _simulated_straightening(model, bends, values.shape[1], rng)
    return found.either_way() if is_two_way else found


def _simulated_straightening(
    model: "_Model", bends: np.ndarray, real_places: int, rng: np.random.Generator
) -> Straightening:
    variation, count = model.variation, model.count
    places = int(np.clip(NULL_EACH * real_places, *NULL_PLACES))
    step, outer = min(PART_VALUES // len(model.sds), places), special.ndtri(OUTER_VALUES / places)
    parts = [model.simulated(bends, step, rng) for _ in range(0, places, step)]
    sizes, tails, stepped, roughness = (np.concatenate(own, -1) for own in zip(*parts, strict=True))
    quantiles = np.quantile(sizes, special.ndtr(np.linspace(outer, -outer, QUANTILES)), 1)
    # Farther out, the two keep their ratio, but with Welch's freedom only their difference. F has one tail.
    is_welch = variation.groups.any() and not variation.is_single_case
    ends = quantiles[[0, -1]] + [[-FAR], [FAR]] if is_welch else FAR * quantiles[[0, -1]]
    table = np.vstack([ends[0] if count == 1 else np.zeros(2), quantiles, ends[1]])
    found = Straightening(table[:, 0], table[:, 1], np.ones(2))
    # A cluster's area goes with the inverse square of the map's slope, at a given roughness of the residuals.
    slopes = abs(np.array([found(stepped[0]) - found(tails[0]), stepped[1] - tails[1]])).mean(2)
    skewed, normal = roughness.mean(1, keepdims=True) / slopes**2
    if variation.is_single_case:  # its clusters are held against the others', which the skew spreads alike
        return found
    return replace(found, spreads=(skewed / normal) ** HEAVIEST_POWER)


@dataclass(frozen=True)
class _Model:
    """A design in which skewed values are simulated and tested. Its methods take them as (row, place)."""

    basis: Basis
    count: int
    variation: Variation
    sds: np.ndarray  # of each row

    def residuals(self, rows: np.ndarray) -> np.ndarray:
        return rows - self.basis.columns[0] @ (self.basis.columns[0].T @ rows)

    def rows(self, noise: np.ndarray, bends: np.ndarray) -> np.ndarray:
        """Make standard normal noise log-normal, with each stratum's bend and SD."""
        own = (self.variation.strata @ np.where(bends, bends, 1e-6))[:, None].astype("f4")
        bent = np.expm1(own * noise - own**2 / 2) * (np.sign(own) / np.sqrt(np.expm1(own**2)))
        return self.variation.confined(bent[None])[0] * self.sds[:, None]

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """Return t, or the root of F, as it would be with the most freedom."""
        columns, strata = self.basis.columns[0], self.variation.strata
        shares = (columns[:, -self.count :] ** 2).mean(1) @ strata
        terms = (strata * shares / self._freedom).T @ self.residuals(rows) ** 2
        parts, variance = columns[:, -self.count :].T @ rows, terms.sum(0)
        size = parts[0] if self.count == 1 else np.sqrt((parts**2).mean(0))
        freedom = variance**2 / (1 / self._freedom @ terms**2)
        most = len(self.variation.groups) - columns.shape[1]
        return evened(size / np.sqrt(variance), self.count, freedom, most)

    def simulated(self, bends: np.ndarray, places: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Simulate places with these bends and with none, which is the first axis of each result.

        Return all sizes, those of either tail, the same a small step away, and how far the residuals move.
        """
        noise, count = rng.standard_normal((len(self.sds), places), "f4"), int(TAIL_SHARE * places) + 1
        steps, results = STEP * rng.standard_normal((len(self.sds), 2 * count), "f4"), []
        for own in (bends, np.zeros_like(bends)):
            order = (sizes := self.sizes(self.rows(noise, own))).argsort()
            tails = np.append(order[:count], order[-count:])
            stepped = self.sizes(self.rows(noise[:, tails] + steps, own))
            here, there = (self._units(self.rows(noise[:, : 2 * count] + n * steps, own)) for n in (0, 1))
            results.append(
                [sizes, sizes[tails].reshape(2, -1), stepped.reshape(2, -1), ((here - there) ** 2).sum(0)]
            )
        return tuple(map(np.array, zip(*results, strict=True)))

    def effect_bends(self, bends: np.ndarray) -> np.ndarray:
        """Return the approximate bend of each tested effect. The bends of two equal groups cancel."""
        parts = self.basis.columns[0, :, -self.count :].T * self.sds
        return parts**3 @ (self.variation.strata @ bends) / (parts**2).sum(1) ** 1.5

    def bends(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
        """Return the bends that would skew each stratum as these rows are, and whether their sign varies.

        Each bend is shrunk towards the strata's common one, which is itself shrunk towards 0.
        """
        noise, ones = rng.standard_normal((len(rows), TABLE_PLACES), "f4"), np.ones(len(self._freedom))
        simulated = np.array([self._skews(self.rows(noise, bend * ones)) for bend in BENDS])
        table = np.maximum.accumulate((simulated - simulated[0]).mean(2))
        found, independent = (skews := self._skews(rows)).mean(1), self._independent(rows)
        bends = np.sign(found) * [
            np.interp(abs(one), own, BENDS) for one, own in zip(found, table.T, strict=True)
        ]
        precisions = (table[1] / BENDS[1]) ** 2 / simulated[0].var(1).clip(1e-6) * independent + 1e-9
        common = _shrunk(
            np.average(bends, weights=precisions), precisions.sum(), min(len(bends), LEAST_ERRORS)
        )
        bends = common + _shrunk(bends - common, precisions, LEAST_ERRORS)
        if self.variation.animals is not None or not self.variation.groups.any():
            return bends, False
        # Skews of either sign cancel in their mean, and still show in their squares.
        squares = simulated**2
        sizes = np.maximum.accumulate(squares.mean(2))
        explained = np.array(
            [np.interp(abs(bend), BENDS, own) for bend, own in zip(bends, sizes.T, strict=True)]
        )
        weights = (sizes[3] - sizes[0]) / squares[0].var(1).clip(1e-6)
        own = weights @ skews**2
        if own.mean() - weights @ explained < LEAST_ERRORS * own.std() / np.sqrt(independent):
            return bends, False
        return np.interp(own.mean(), sizes @ weights, BENDS) * ones, True

    @cached_property
    def _freedom(self) -> np.ndarray:
        return np.where(self.basis.freedom[0] > 0, self.basis.freedom[0], np.inf)

    def _skews(self, rows: np.ndarray) -> np.ndarray:
        """Return the residuals' third moment over the cube of their length, as (stratum, place)."""
        residuals, strata = self.residuals(rows), self.variation.strata * (self._freedom < np.inf)
        squares = residuals**2
        return strata.T @ (squares * residuals) / ((strata.T @ squares) ** 1.5 + 1e-300)

    def _units(self, rows: np.ndarray) -> np.ndarray:
        residuals = self.residuals(rows) / self.sds[:, None]
        return residuals / np.linalg.norm(residuals, axis=0)

    def _independent(self, rows: np.ndarray) -> float:
        """Return how many independent places would tell as much of a third moment as these do."""
        units = self._units(rows[:, :: len(rows.T) // PAIRED_PLACES + 1])
        cosines, freedom = units.T @ units, max(self.basis.freedom.sum(), 2)
        # The Gegenbauer polynomial, which is the correlation between two places' third moments.
        return 1 / max((cosines * ((freedom + 2) * cosines**2 - 3)).mean() / (freedom - 1), 1 / len(rows.T))


def _shrunk(estimates: np.ndarray, precisions: np.ndarray, errors: int) -> np.ndarray:
    """Shrink estimates towards 0, and set those within so many standard errors of it to 0."""
    return estimates * (1 - errors**2 / (estimates**2 * precisions + 1e-30)).clip(0)
