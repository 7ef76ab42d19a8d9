"""Measuring from all places at once whether animals differ in their slopes, and protocols in their noise.

One place has too few scans to tell, and allowing for both everywhere would cost much of the power.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, stats

from PREEMACS.stats.estimates import FLAT, least_deviance
from PREEMACS.stats.variation import MIN_SLOPES, ROUNDING, Variation

DOUBT = 0.1  # below this p, the model without slopes or unequal noise is given up
MOST_SCANS, MOST_PLACES, MOST_SLOPES = 400, 5000, 8  # limits on the time and the memory
ROUNDS = 6  # of Fisher scoring
LEAST_NOISE, LEAST_SLOPE = 0.01, 1e-4  # as shares of a group's variance
AMPLE_FREEDOM = 4  # a protocol with less may look quiet by chance, and would then get too much weight
# How far an animal's slope may count from the study's mean time (1), and not from its own scans' mean (0).
REACHES = (0.0, 0.5, 1.0)
REACH_PLACES = 30  # enough to choose among those


def measured(variation: Variation, values: np.ndarray, design: np.ndarray, known: np.ndarray) -> Variation:
    """Return the variation with the slopes and the noises that the values (scan, place) show."""
    groups, changing = variation.groups, _changing_columns(design, variation)
    protocols = groups if variation.protocols is None else variation.protocols * (groups.max() + 1) + groups
    cells = np.unique(protocols, return_inverse=True)[1]
    if cells.max() == groups.max() and not changing.size:
        return variation
    scans = _some_scans(variation, cells, known[:, known.sum(0).argmax()])
    places = np.flatnonzero(known[scans].all(0))
    some = values[np.ix_(scans, places[:: len(places) // MOST_PLACES + 1])].astype("f8")
    animals = np.arange(len(groups)) if variation.animals is None else variation.animals
    same_animal = animals[scans, None] == animals[scans]
    own_levels = np.zeros_like(same_animal) if variation.animals is None else same_animal
    fixed = np.hstack([design[scans], own_levels])
    residuals = _Residuals.of(some, fixed)
    if not residuals.values.size:
        return variation
    sds = np.sqrt(residuals.fitted(groups[scans], changing[scans, :0], same_animal)[0])
    sds = np.append(sds, np.ones(groups.max()))[groups[scans], None]
    residuals = _Residuals.of(some / sds, fixed / sds)
    has_noises, has_slopes = False, variation.wants_slopes
    for _ in range(2):  # since either can hide the other
        levels = cells if has_noises else groups
        columns = changing if has_slopes else changing[:, :0]
        noises, covariance, excess = residuals.fitted(levels[scans], columns[scans], same_animal)
        of_slopes = [np.outer(own, own) * same_animal for own in changing[scans].T]
        of_cells = [np.diag(1.0 * (cells[scans] == cell)) for cell in np.unique(cells[scans])]
        before = has_noises, has_slopes
        has_slopes |= excess.lacks(of_slopes)
        has_noises |= excess.lacks(of_cells)
        if before == (has_noises, has_slopes):
            break
    else:
        levels, columns = cells, changing
        noises, covariance, _ = residuals.fitted(levels[scans], columns[scans], same_animal)
    variances = np.append(noises, np.ones(levels.max()))[levels]
    usual = (np.bincount(groups, variances) / np.bincount(groups))[groups]
    if has_noises:
        freedom = np.bincount(cells[scans], (residuals.space**2).sum(1), cells.max() + 1)[cells]
        least = np.where(freedom < AMPLE_FREEDOM, 1, 0)
        variation = replace(variation, noise_sds=np.sqrt(np.maximum(variances / usual, least)))
    if columns.size:
        sizes, directions = np.linalg.eigh(covariance)
        slopes = (columns @ directions * np.sqrt(sizes.clip(LEAST_SLOPE) / usual[:, None]))[:, ::-1]
        variation = _with_slopes(variation, slopes, values, design, known)
    return variation


def _with_slopes(
    variation: Variation, slopes: np.ndarray, values: np.ndarray, design: np.ndarray, known: np.ndarray
) -> Variation:
    """Choose by REML whether an animal's slope acts only over its own scans, or also on its level."""
    means, step = _means(slopes, variation), values.shape[1] // REACH_PLACES + 1
    choices = [replace(variation, slopes=slopes - (1 - reach) * means) for reach in REACHES]
    return min(choices, key=lambda one: least_deviance(values[:, ::step], design, known[:, ::step], one))


def _means(columns: np.ndarray, variation: Variation) -> np.ndarray:
    """Replace each scan's values (scan, column) by its animal's means."""
    assert variation.animals is not None
    return (variation.sums(columns[None])[0] / np.bincount(variation.animals)[:, None])[variation.animals]


def _changing_columns(design: np.ndarray, variation: Variation) -> np.ndarray:
    """Return the design's columns along which several animals could each have one more slope."""
    chosen = design[:, :0]
    if variation.animals is None:
        return chosen

    def slope_count(columns: np.ndarray) -> float:
        own = replace(variation, slopes=columns)
        return own.dimensions(own.everyone)[0, len(design) :].sum()

    for column in (design - design.mean(0)).T[..., None]:
        if slope_count(np.hstack([chosen, column])) >= slope_count(chosen) + MIN_SLOPES:
            chosen = np.hstack([chosen, column / (column - _means(column, variation)).std()])
    return chosen[:, :MOST_SLOPES]


def _some_scans(variation: Variation, cells: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the known scans, or in a large study those of some animals of each cell, repeated ones first."""
    animals = np.arange(len(cells)) if variation.animals is None else variation.animals
    counts, turns = np.bincount(animals), np.zeros(animals.max() + 1)
    for cell in np.unique(cells):
        own = np.unique(animals[cells == cell])
        turns[own[np.argsort(-counts[own], kind="stable")]] = np.arange(len(own))
    order = np.lexsort((animals, turns[animals]))
    return order[known[order]][:MOST_SCANS]


@dataclass(frozen=True)
class _Fit:
    """What a model of the covariance leaves unexplained, where the model itself is the identity."""

    whitening: np.ndarray  # (direction, scan)
    terms: np.ndarray  # (entry, term)
    values: np.ndarray  # (direction, place), whitened

    def lacks(self, terms: list[np.ndarray]) -> bool:
        """Return whether any of these further terms (scan, scan) explains more than chance would.

        Chance is judged by rotating the residuals, so places that vary together count as one. What all places
        share can drown the rest, so the test is repeated without it.
        """
        if not terms:
            return False
        added = np.transpose([(self.whitening @ term @ self.whitening.T).ravel() for term in terms])
        units = self.values / np.linalg.norm(self.values, axis=0)
        local = units - units.mean(1, keepdims=True)
        excesses = np.transpose([_excess(own).ravel() for own in (units, local) if abs(own).max() > ROUNDING])
        (added, is_new), (excesses, _) = self._beyond(added), self._beyond(excesses)
        entries = len(units) * (len(units) + 1) / 2 - self.terms.shape[1]
        chances = stats.norm.sf(added[:, is_new].T @ excesses * np.sqrt(max(entries, 0)))
        return bool((chances * chances.size < DOUBT).any())

    def _beyond(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the model's terms leave of some columns, at unit length, and where that is not 0."""
        weights = np.linalg.lstsq(self.terms.T @ self.terms, self.terms.T @ columns, ROUNDING)[0]
        left = columns - self.terms @ weights
        lengths = np.linalg.norm(left, axis=0)
        is_new = lengths > 1e-6 * np.linalg.norm(columns, axis=0) + ROUNDING
        return left / np.where(is_new, lengths, np.inf), is_new


def _excess(values: np.ndarray) -> np.ndarray:
    """Return the covariance of values (direction, place), each place scaled alike, less the identity."""
    return values / (values**2).mean(0).clip(1e-300) @ values.T / values.shape[1] - np.eye(len(values))


@dataclass(frozen=True)
class _Residuals:
    """The values of some scans, in the directions that the fixed terms cannot fit."""

    space: np.ndarray  # (scan, direction): what the design and the animals' levels leave
    values: np.ndarray  # (direction, place), where anything varies

    @classmethod
    def of(cls, values: np.ndarray, fixed: np.ndarray) -> "_Residuals":
        space = linalg.null_space((fixed / np.linalg.norm(fixed, axis=0).clip(1e-300)).T, 1e-8)
        left = space.T @ values
        return cls(space, left[:, (left**2).sum(0) > FLAT * (values**2).sum(0)])

    def fitted(
        self, levels: np.ndarray, columns: np.ndarray, same_animal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, _Fit]:
        """Return each level's variance and the slopes' covariance by REML. Each place has its own scale."""
        count, pairs = levels.max() + 1, list(combinations_with_replacement(range(columns.shape[1]), 2))
        products = [np.outer(columns[:, a], columns[:, b]) * same_animal for a, b in pairs]
        terms = [np.diag(1.0 * (levels == n)) for n in range(count)]
        terms += [(own + own.T) / (2 if a == b else 1) for own, (a, b) in zip(products, pairs, strict=True)]
        seen, upper = self.space.T @ np.array(terms) @ self.space, np.triu_indices(columns.shape[1])
        weights, slopes = 1.0 * (np.arange(len(terms)) < count), np.zeros([columns.shape[1]] * 2)
        for _ in range(ROUNDS if len(terms) > 1 else 1):
            inverse = np.linalg.inv(np.linalg.cholesky(np.tensordot(weights, seen, 1)))
            white, flat = inverse @ self.values, (inverse @ seen @ inverse.T).reshape(len(terms), -1).T
            weights = weights + np.linalg.lstsq(flat.T @ flat, flat.T @ _excess(white).ravel(), ROUNDING)[0]
            slopes[upper] = weights[count:]
            sizes, directions = np.linalg.eigh(slopes, "U")
            slopes = directions * sizes.clip(0) @ directions.T
            weights = np.append(weights[:count].clip(LEAST_NOISE), slopes[upper])
        return weights[:count], slopes, _Fit(inverse @ self.space.T, flat, white)
