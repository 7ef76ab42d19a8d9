"""Fitting the gate. Whatever is chosen or tuned is judged on brains that were left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import sklearn
from scipy.optimize import minimize
from sklearn.model_selection import GroupKFold
from sklearn.svm import SVR

from PREEMACS.quality.gate import GRADE_LIMITS, Gate, kernel, logarithms, standardized, verdict_probabilities
from PREEMACS.quality.glossary import GATE_METRICS
from PREEMACS.training.gate.metric_selection import PAPERS_FIVE, clique_selection

INNER_FOLDS = 6
MIN_GAIN = 0.05  # a smaller relative fall in the squared error is luck
TUBE = 0.1  # the error, in grades, that the regression ignores
USABLE_PERCENTILES = (5, 95)
USUAL_SHARPNESS = 5.0  # a small table's calibration leans towards this and GRADE_LIMITS


class Settings(NamedTuple):
    gamma: float
    penalty: float


GRID = [Settings(*pair) for pair in product((0.25, 0.5, 1.0), (1.0, 3.0, 10.0))]
MIDDLE = GRID[len(GRID) // 2]


@dataclass(frozen=True)
class Examples:
    names: list[str]
    logs: np.ndarray  # (scan, metric)
    grades: np.ndarray
    brains: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[dict[str, Any]], names: Sequence[str]) -> Self:
        """Read rows that have a `brain`, a `grade` and metrics. Metrics that no row has are left out."""
        names = [name for name in names if any(row.get(name) is not None for row in rows)]
        grades, brains = (np.array([row[key] for row in rows]) for key in ("grade", "brain"))
        return cls(names, logarithms(rows, names), grades, brains)

    def subset(self, chosen: np.ndarray) -> "Examples":
        return Examples(self.names, self.logs[chosen], self.grades[chosen], self.brains[chosen])

    def columns(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    @cached_property
    def classes(self) -> np.ndarray:
        return np.searchsorted(GRADE_LIMITS, self.grades)

    @cached_property
    def scale(self) -> np.ndarray:
        """The mean and SD of each metric's logarithm, shape (2, n_metrics)."""
        known = np.ma.masked_invalid(self.logs)
        return np.array([known.mean(0).filled(0), known.std(0).filled(1).clip(1e-3)])

    @cached_property
    def standard(self) -> np.ndarray:
        return standardized(self.logs, *self.scale)

    @cached_property
    def _folds(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(GroupKFold(min(INNER_FOLDS, len(set(self.brains)))).split(self.logs, groups=self.brains))

    def held_out_grades(self, features: Sequence[str], settings: Settings) -> np.ndarray:
        values = self.standard[:, self.columns(features)]
        similarity, predicted = kernel(values, values, settings.gamma), np.empty(len(values))
        for seen, left_out in self._folds:
            svm = _fitted(similarity[np.ix_(seen, seen)], self.grades[seen], settings)
            to_support = similarity[np.ix_(left_out, seen[svm.support_])]
            predicted[left_out] = to_support @ svm.dual_coef_[0] + svm.intercept_
        return predicted

    def held_out_error(self, features: Sequence[str], settings: Settings) -> float:
        return float(np.mean((self.held_out_grades(features, settings) - self.grades) ** 2))


def own_selection(examples: Examples) -> list[str]:
    """Start from GATE_METRICS, and drop one at a time while that lowers the held-out error."""
    chosen = [name for name in GATE_METRICS if name in examples.names]
    while len(chosen) > 1:
        options = [[name for name in chosen if name != dropped] for dropped in chosen]
        errors = [examples.held_out_error(names, MIDDLE) for names in options]
        if min(errors) >= (1 - MIN_GAIN) * examples.held_out_error(chosen, MIDDLE):
            break
        chosen = options[np.argmin(errors)]
    return chosen


def _clique(examples: Examples) -> list[str]:
    return [examples.names[column] for column in clique_selection(examples.standard, examples.classes)]


SHIPPED = "our selection"
SELECTIONS: dict[str, Callable[[Examples], list[str]]] = {
    "all metrics": lambda examples: examples.names,
    "the paper's five": lambda examples: [name for name in PAPERS_FIVE if name in examples.names],
    "the paper's clique": _clique,
    SHIPPED: own_selection,
}


def tuned(examples: Examples, features: Sequence[str]) -> Settings:
    return min(GRID, key=lambda settings: examples.held_out_error(features, settings))


def fit_gate(examples: Examples, features: list[str], settings: Settings) -> Gate:
    columns = examples.columns(features)
    values, (centres, spreads) = examples.standard[:, columns], examples.scale[:, columns]
    svm = _fitted(kernel(values, values, settings.gamma), examples.grades, settings)
    cuts, sharpness = _calibration(examples.held_out_grades(features, settings), examples.classes)
    return Gate(
        features,
        centres.tolist(),
        spreads.tolist(),
        settings.gamma,
        values[svm.support_].tolist(),
        svm.dual_coef_[0].tolist(),
        float(svm.intercept_[0]),
        cuts,
        sharpness,
        usable={},
    )


def gate_from(rows: Sequence[dict[str, Any]], promise: float) -> tuple[Gate, Examples]:
    """Select, tune and fit a whole gate on rows that have a `brain`, a `grade` and metrics."""
    names = [name for name in rows[0] if name not in ("brain", "scan", "grade")]
    examples = Examples.of(rows, names)
    gate = fit_gate(examples, features := SELECTIONS[SHIPPED](examples), tuned(examples, features))
    scans = [row.get("scan", "T1w") for row in rows]
    # MRIQC's metrics mean other things in a T2w.
    usable = usable_ranges([row for row, scan in zip(rows, scans, strict=True) if scan == "T1w"], names)
    usable |= usable_ranges(rows, [name for name in names if name in GATE_METRICS])
    return replace(gate, usable=usable, scans=sorted(set(scans)), promise=promise), examples


def usable_ranges(rows: Sequence[dict[str, Any]], names: Sequence[str]) -> dict[str, list[float]]:
    good = [row for row in rows if row["grade"] <= GRADE_LIMITS[0]]
    known = {name: [row[name] for row in good if row.get(name) is not None] for name in names}
    return {
        name: np.percentile(values, USABLE_PERCENTILES).tolist() for name, values in known.items() if values
    }


def _fitted(similarity: np.ndarray, grades: np.ndarray, settings: Settings) -> SVR:
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        return SVR(kernel="precomputed", C=settings.penalty, epsilon=TUBE).fit(similarity, grades)


def _calibration(grades: np.ndarray, classes: np.ndarray) -> tuple[list[float], float]:
    """Fit the cuts and sharpness that turn held-out predicted grades into probabilities of verdicts."""

    def unpacked(changes: np.ndarray) -> tuple[list[float], float]:
        middle, half_gap = np.mean(GRADE_LIMITS) + changes[0], np.exp(changes[1]) / 2
        sharpness = USUAL_SHARPNESS * np.exp(changes[2])
        return [float(middle - half_gap), float(middle + half_gap)], float(sharpness)

    def cost(changes: np.ndarray) -> float:
        chances = verdict_probabilities(grades, *unpacked(changes))[np.arange(len(grades)), classes]
        return float(changes @ changes - np.log(chances + 1e-9).sum())

    return unpacked(minimize(cost, np.zeros(3), method="L-BFGS-B").x)
