"""Checking for skewed values, which groups of unequal size or variance turn into false clusters."""

import numpy as np

from PREEMACS.group.contrasts import Contrast
from PREEMACS.group.design import Design
from PREEMACS.group.variation import Variation

MOST_SKEW = 0.1  # of an effect. Beyond it, over 8% of simulated studies with no effect found a cluster.
SAMPLED_PLACES, MIN_SCANS = 2000, 3
CAUTION = (
    "For {}, the values are skewed and the groups differ in size or variance. The p values of clusters "
    "may be too low: rely on single vertices and on regions, and look for outliers among the animals."
)


def skew_cautions(design: Design, contrast: Contrast, values: np.ndarray, known: np.ndarray) -> list[str]:
    """Warn of skew in maps (scan, vertex), if the contrast gives groups variances of their own."""
    variation, whole = contrast.variation, np.flatnonzero(known.all(0))
    if variation.is_single_case or not variation.groups.any() or not whole.size:
        return []
    some = values[:, whole[:: len(whole) // SAMPLED_PLACES + 1]]
    skews = (effect_skew(some, design.matrix, column, variation) for column in contrast.columns)
    return [CAUTION.format(contrast.title)] if max(map(abs, skews)) > MOST_SKEW else []


def effect_skew(values: np.ndarray, design: np.ndarray, column: int, variation: Variation) -> float:
    """Return the skewness of a column's estimate, if all groups and places are skewed alike.

    `values` are (scan, place), with none missing. Equal groups cancel each other's skew.
    """
    inverse = np.linalg.pinv(design)
    residuals = values - design @ (inverse @ values)
    residuals -= residuals.mean(1, keepdims=True)  # or one thin brain would count at every place
    groups = [residuals[variation.groups == number] for number in np.unique(variation.groups)]
    skews = [len(own) * _mean_skew(own) for own in groups if len(own) >= MIN_SCANS]
    parts = inverse[column] * np.array([own.std() for own in groups])[variation.groups]
    return float(sum(skews) / len(design) * (parts**3).sum() / ((parts**2).sum() + 1e-20) ** 1.5)


def _mean_skew(values: np.ndarray) -> float:
    """Return the mean over places of the adjusted skewness, which is 0 where nothing varies."""
    count, centred = len(values), values - values.mean(0)
    skews = (centred**3).mean(0) / ((centred**2).mean(0) + 1e-20) ** 1.5
    return skews.mean() * np.sqrt(count * (count - 1)) / (count - 2)
