"""How well a gate does on scans that it has not seen."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import GroupKFold, KFold

from PREEMACS.quality.gate import decided
from PREEMACS.quality.glossary import VERDICTS
from PREEMACS.training.gate.fit import Examples, fit_gate, tuned

MAX_FOLDS = 20  # beyond this, several brains are left out at once
PAPER_FOLDS = 20
CHANCE_BINS = 5


def leave_one_brain_out(
    examples: Examples, select: Callable[[Examples], list[str]], promise: float = 0.0
) -> dict[str, Any]:
    """Score each brain's scans by a gate that was selected, tuned and calibrated without that brain."""
    chances = np.empty((len(examples.grades), len(VERDICTS)))
    folds = GroupKFold(min(MAX_FOLDS, len(set(examples.brains))))
    for seen, left_out in folds.split(examples.logs, groups=examples.brains):
        others = examples.subset(seen)
        gate = fit_gate(others, features := select(others), tuned(others, features))
        chances[left_out] = gate.probabilities(examples.logs[left_out][:, examples.columns(features)])
    return scores(chances, examples.classes, promise)


def repeated_folds(examples: Examples, features: list[str], repeats: int, seed: int) -> dict[str, float]:
    """Return the accuracy as the paper measures it, which flatters: scans of a test brain are trained on.

    The metrics are also chosen on all scans.
    """
    settings, logs, accuracies = tuned(examples, features), examples.logs[:, examples.columns(features)], []
    narrow = Examples(features, logs, examples.grades, examples.brains)
    for repeat in range(repeats):
        predicted = np.empty(len(logs), int)
        folds = KFold(min(PAPER_FOLDS, len(logs)), shuffle=True, random_state=seed + repeat)
        for seen, left_out in folds.split(logs):
            gate = fit_gate(narrow.subset(seen), features, settings)
            predicted[left_out] = gate.probabilities(logs[left_out]).argmax(1)
        accuracies.append(np.mean(predicted == examples.classes))
    return {"Repeats": repeats, "Accuracy": _rounded(np.mean(accuracies)), "SD": _rounded(np.std(accuracies))}


def scores(chances: np.ndarray, classes: np.ndarray, promise: float = 0.0) -> dict[str, Any]:
    counts = confusion_matrix(classes, decided(chances, promise), labels=range(len(VERDICTS)))
    shares, happened = counts / counts.sum(1, keepdims=True), np.eye(len(VERDICTS))[classes]
    bins = np.minimum(chances * CHANCE_BINS, CHANCE_BINS - 1).astype(int)
    reliability = [
        {
            "Count": int(own.sum()),
            "Predicted": _rounded(chances[own].mean()),
            "Observed": _rounded(happened[own].mean()),
        }
        for own in (bins == number for number in np.unique(bins))
    ]
    gaps = [row["Count"] * abs(row["Predicted"] - row["Observed"]) for row in reliability]
    return {
        "BalancedAccuracy": _rounded(shares.diagonal().mean()),
        "LargeCalledMinimal": _rounded(shares[-1, 0]),
        "CalibrationError": _rounded(sum(gaps) / chances.size),
        "BrierScore": _rounded(((chances - happened) ** 2).sum(1).mean()),
        "PredictedByMeasured": {
            verdict: dict(zip(VERDICTS, row, strict=True))
            for verdict, row in zip(VERDICTS, counts.tolist(), strict=True)
        },
        "Reliability": reliability,
    }


def _rounded(value: float | np.floating) -> float:
    return round(float(value), 3)
