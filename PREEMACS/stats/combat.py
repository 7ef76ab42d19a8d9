"""Taking the differences between sites out of values, by parametric ComBat (Johnson et al. 2007).

neuroCombat gives the same, but cannot take missing values, which every lesion and medial wall brings.
"""

import numpy as np

MIN_SCANS = 2  # each site needs so many at a place, to have a variance
ROUNDS = 30  # of the iteration for the empirical Bayes estimates


def harmonized(values: np.ndarray, known: np.ndarray, sites: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return values (scan, place) with each site's mean and variance made the common ones.

    The effects of the columns `kept` stay. A place is NaN if a site has too few scans, or nothing varies.
    """
    members = (sites[:, None] == np.unique(sites)).astype("f8")
    kept = kept / abs(kept).max(0, initial=1e-300)  # or an age in days, cubed, would look singular
    design, counts = np.hstack([members, kept]), members.T @ known
    values, result = np.where(known, values, 0), np.full(values.shape, np.nan, values.dtype)
    columns = design.shape[1]
    of_scans = np.einsum("sa,sb->sab", design, design).reshape(len(design), -1)
    products = (known.T @ of_scans).reshape(-1, columns, columns)
    usable = (counts >= MIN_SCANS).all(0) & (np.linalg.matrix_rank(products, hermitian=True) == columns)
    weights = np.zeros((columns, values.shape[1]))
    weights[:, usable] = np.linalg.solve(products[usable], (values.T @ design)[usable, :, None])[..., 0].T
    spread = np.sqrt((((values - design @ weights) * known) ** 2).sum(0) / counts.sum(0).clip(1))
    usable &= spread > 1e-9 * abs(values).max(0)
    if usable.sum() < 2:  # the priors come from how places differ
        return result
    level = np.average(weights[: len(counts), usable], 0, counts[:, usable])
    expected, spread = level + kept @ weights[len(counts) :, usable], spread[usable]
    for own in members.T > 0:
        scores = np.where(known[own][:, usable], (values[own][:, usable] - expected[own]) / spread, np.nan)
        shift, variance = _shrunk(scores)
        result[np.ix_(own, usable)] = (scores - shift) / np.sqrt(variance) * spread + expected[own]
        del scores  # or two sites' would be in memory at once
    return result


def _shrunk(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one site's shift and variance at each place, drawn towards those of its other places."""
    count, means, variances = np.isfinite(scores).sum(0), np.nanmean(scores, 0), np.nanvar(scores, 0, ddof=1)
    certainty = variances.mean() ** 2 / max(variances.var(ddof=1), 1e-12)
    shape, scale = certainty + 2, variances.mean() * (certainty + 1)  # of the inverse gamma prior
    variance, pull = variances.clip(1e-12), count * means.var(ddof=1)
    for _ in range(ROUNDS):
        shift = (pull * means + variance * means.mean()) / (pull + variance)
        squares = (count - 1) * variances + count * (means - shift) ** 2
        variance = (squares / 2 + scale) / (count / 2 + shape - 1)
    return shift, variance
