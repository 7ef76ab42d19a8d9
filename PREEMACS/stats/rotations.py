"""Null maps for scans that are not exchangeable, by rotating residuals at random (Langsrud 2005).

A rotation within each stratum keeps that stratum's variance and its correlation between places.
Shuffling would mix the strata, and four animals have too few patterns of signs for a wild bootstrap.
"""

import numpy as np
from scipy.special import digamma

from PREEMACS.stats.estimates import FLAT, LEAST_NOISE, Basis, Estimates, evened, parts_of
from PREEMACS.stats.variation import Variation

PART_PLACES = 1024  # worked on at once, to bound the memory
AMPLE_FREEDOM = 15  # with more in a stratum, a missing scan hardly lengthens the tails


class Rotations:
    """Makes null maps by rotating each stratum's residuals.

    Rotated residuals fill every row, even those of missing scans. So where a small stratum lacks scans,
    as many directions are left out, and its null values have as little freedom as its real ones.
    """

    def __init__(
        self,
        values: np.ndarray,
        design: np.ndarray,
        count: int,
        known: np.ndarray,
        variation: Variation,
        ratio: np.ndarray,
        found: Estimates,
    ) -> None:
        """Prepare to test the last `count` columns. `ratio` is the typical variance ratio of the animals."""
        strata, dimensions = variation.strata, variation.dimensions(variation.everyone)
        basis = Basis.of(variation.rows(design[None], variation.everyone, ratio), dimensions, strata)
        self._variation, self._count, self._most = variation, count, len(design) - design.shape[1]
        self._members = [np.flatnonzero(own) for own in strata.T]
        # The model sees only a few directions in each stratum, so only their images need be drawn.
        loadings = [_loadings(basis.columns[0, own]) for own in self._members]
        self._ranks, stacked = np.array([len(own) for own in loadings]), np.vstack(loadings)
        self._tested = stacked.T[-count:].astype("f4")
        self._unfitted = (np.eye(len(stacked)) - stacked @ stacked.T).astype("f4")
        self._by_stratum = np.repeat(np.eye(len(loadings), dtype="f4"), self._ranks, 1)
        shares = np.trace(basis.products(count, strata), 0, 2, 3) / count
        lost = (basis.freedom - found.strata_freedom).round() * (found.strata_freedom < AMPLE_FREEDOM)
        lost = lost.clip(0, (dimensions @ strata).round() - self._ranks).astype(int)
        self._order = np.argsort(lost.any(1), kind="stable")  # so that most parts need no more directions
        self._back = np.argsort(self._order)
        freedom = np.where(basis.freedom > lost, basis.freedom - lost, np.inf)[self._order]
        self._lost, self._shares = lost[self._order].T, shares.T[..., None].astype("f4")
        self._inverse_freedom = (1 / freedom).T.astype("f4", order="C")
        usual = usual_variances(found)
        residuals = _null_residuals(values, design[:, :-count], known, variation, ratio, usual)[self._order]
        # A stratum that lacks scans weighs more in the test.
        gains = np.sqrt((found.shares[self._order] + 1e-6) / (shares + 1e-6)).astype("f4")
        self._residuals = [residuals.take(own, 1) * gains[:, [n]] for n, own in enumerate(self._members)]
        self._totals = np.array([np.einsum("pr,pr->p", own, own) for own in self._residuals])

    def sizes(self, seeds: np.ndarray) -> np.ndarray:
        """Return each draw's map of t, or of the root of F, as it would be with the most freedom."""
        widths = self._ranks + self._lost.max(1)
        shape = len(seeds), len(self._variation.strata), widths.max()
        noise = self._variation.confined(np.random.default_rng(seeds).standard_normal(shape))
        frames = [_frames(noise[:, own, :width]) for own, width in zip(self._members, widths, strict=True)]
        sizes = np.empty((len(seeds), len(self._order)), "f4")
        for own in (slice(start, start + PART_PLACES) for start in range(0, sizes.shape[1], PART_PLACES)):
            seen, totals = [], np.repeat(self._totals[:, None, own], len(seeds), 1)
            for n, (rank, lost) in enumerate(zip(self._ranks, self._lost[:, own], strict=True)):
                images = frames[n][: (rank + lost.max()) * len(seeds)] @ self._residuals[n][own].T
                images = images.reshape(-1, *totals.shape[1:])
                seen.append(images[:rank])
                for number, unseen in enumerate(images[rank:]):
                    totals[n] -= unseen**2 * (number < lost)
            sizes[:, own] = self._sizes(np.concatenate(seen), totals, self._inverse_freedom[:, None, own])
        return sizes.take(self._back, 1)

    def _sizes(self, seen: np.ndarray, totals: np.ndarray, inverse_freedom: np.ndarray) -> np.ndarray:
        """Return t, or the root of F, from the rotated residuals.

        `seen` (direction, draw, place) is their part in the design's span, and `totals`
        (stratum, draw, place) are their sums of squares.
        """
        fitted = np.tensordot(self._by_stratum, seen**2 - np.tensordot(self._unfitted, seen, 1) ** 2, 1)
        terms = np.maximum(totals - fitted, LEAST_NOISE) * (self._shares * inverse_freedom)
        variance, parts = terms.sum(0) + np.float32(1e-30), np.tensordot(self._tested, seen, 1)
        freedom = 1 / (inverse_freedom * (terms / variance) ** 2).sum(0).clip(1e-6)
        size = parts[0] if self._count == 1 else np.sqrt((parts**2).mean(0))
        return evened(size / np.sqrt(variance), self._count, freedom, self._most)


def _loadings(columns: np.ndarray) -> np.ndarray:
    """Return a stratum's rows of the basis, in the coordinates of the space that they span."""
    _, lengths, directions = np.linalg.svd(columns, full_matrices=False)
    return (lengths[:, None] * directions)[lengths > 1e-7]


def _frames(noise: np.ndarray) -> np.ndarray:
    """Turn normal noise (draw, row, rank) into evenly random orthonormal rows, as (rank x draw, row)."""
    frames, triangles = np.linalg.qr(noise)
    frames *= np.sign(np.diagonal(triangles, 0, 1, 2))[:, None]
    return frames.transpose(2, 0, 1).reshape(-1, noise.shape[1]).astype("f4")


def usual_variances(found: Estimates) -> np.ndarray:
    """Return each stratum's typical variance, relative to the largest.

    It is the geometric mean over places, less the bias that few degrees of freedom give that.
    """
    variances = found.variances
    halves, is_known = found.strata_freedom.max(0).clip(1) / 2, variances > 0
    mean_logs = np.log(np.where(is_known, variances, 1)).sum(0) / is_known.sum(0).clip(1)
    logs = mean_logs - digamma(halves) + np.log(halves)
    logs = np.where(is_known.any(0), logs, logs[is_known.any(0)].max(initial=-700))
    return np.exp((logs - logs.max()).clip(-12))


def _null_residuals(
    values: np.ndarray,
    others: np.ndarray,
    known: np.ndarray,
    variation: Variation,
    ratio: np.ndarray,
    usual: np.ndarray,
) -> np.ndarray:
    """Return the residuals (place, row) of the untested terms, scaled up for the freedom that those take.

    The fit leans on the steadier strata, so that little of a variable one's scatter passes to the rest.
    """
    strata = variation.strata
    weights, result = strata @ usual[:, None] ** -0.5, np.empty((values.shape[1], len(strata)), "f4")
    sizes = variation.dimensions(variation.everyone) @ strata
    for places, own, present in parts_of(values, known, others.shape[1] + 1):
        rows = variation.rows(own, present, ratio)
        basis = Basis.of(
            weights * variation.rows(others[None], present, ratio), variation.dimensions(present), strata
        )
        scales = np.sqrt(sizes / np.where(basis.freedom > 0, basis.freedom, np.inf)) @ strata.T
        residuals = basis.split(weights * rows)[1] / weights.T * scales
        total = (residuals**2).sum(1, keepdims=True)
        result[places] = residuals / np.sqrt(np.where(total > FLAT * (rows**2).sum(1), total, np.inf))
    return result
