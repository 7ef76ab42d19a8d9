"""Checking that animals change at one rate, as a model with only a random intercept takes them to."""

import numpy as np
from scipy import stats

from PREEMACS.group.design import Design
from PREEMACS.group.inference import ALPHA

CAUTION = (
    "The animals differ in their change with {}, which this model takes to be the same within a group. "
    'Its p values for that change are too low: model "rate ~ ..." instead.'
)


def slope_cautions(design: Design, values: np.ndarray) -> list[str]:
    """Warn of each number that animals follow at rates of their own, in any column of (scan, region)."""
    numbers = {name: np.array(own) for name, own in design.values.items() if not isinstance(own[0], str)}
    return [
        CAUTION.format(name)
        for name, along in numbers.items()
        if any(_chance(own, along, design) < ALPHA / values.shape[1] for own in values.T)
    ]


def _chance(values: np.ndarray, along: np.ndarray, design: Design) -> float:
    """Return the p of the F test that a slope for each animal explains no more than the model does."""
    known = np.isfinite(values)
    _, animals, counts = np.unique(design.subjects[known], return_inverse=True, return_counts=True)
    columns = np.column_stack([values, along, design.matrix])[known]
    columns -= np.transpose([np.bincount(animals, column) / counts for column in columns.T])[animals]
    within, spread = columns[:, 1], np.bincount(animals, columns[:, 1] ** 2)
    has_slope = spread > 1e-12 * along.var()
    slopes = np.transpose(
        [np.bincount(animals, column * within) / np.where(has_slope, spread, np.inf) for column in columns.T]
    )
    scales = abs(design.matrix).max(0)
    (shared, fitted), (own, more) = (
        _left_over(one, scales) for one in (columns, columns - slopes[animals] * within[:, None])
    )
    gained, freedom = has_slope.sum() + more - fitted, known.sum() - len(counts) - has_slope.sum() - more
    return (
        float(stats.f.sf((shared - own) / gained / (own / freedom), gained, freedom))
        if min(gained, freedom, own) > 0
        else 1.0
    )


def _left_over(columns: np.ndarray, scales: np.ndarray) -> tuple[float, int]:
    """Return the squares of the first column that the design's leave, and how many of those count."""
    directions, lengths, _ = np.linalg.svd(columns[:, 2:] / scales, full_matrices=False)
    used = directions[:, lengths > 1e-8]
    return float(((columns[:, 0] - used @ (used.T @ columns[:, 0])) ** 2).sum()), used.shape[1]
