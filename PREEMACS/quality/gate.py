"""The SVM that predicts surface error from quality metrics."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from PREEMACS.io.files import read_json, write_json
from PREEMACS.io.resources import data_folder
from PREEMACS.quality.metrics import Metrics

VERDICTS = ("minimal", "medium", "large")
ERROR_LIMITS_MM = (0.15, 0.30)  # mean thickness error, between the verdicts
CALIBRATION_FOLDS = 3
# The metrics that the gate reads: their name for users, whether high is good, and the remedy.
FEATURES = {
    "cjv": (
        "Overlap of grey and white intensities",
        False,
        "average more runs, or use a sequence with more contrast",
    ),
    "snr_wm": ("White matter signal-to-noise", True, "average more runs, and check for motion"),
    "fwhm_avg": ("Smoothness in voxels", False, "scan with voxels of 0.5 mm, and check for motion"),
}


@dataclass(frozen=True)
class Assessment:
    verdict: str
    probabilities: dict[str, float]
    reasons: list[str]


@dataclass(frozen=True)
class Gate:
    """Stored as its settings and cases. Refitting takes milliseconds and outlives any library version."""

    features: list[str]
    penalty: float
    kernel_gamma: float
    cases: list[list[float | None]]
    verdicts: list[str]

    @classmethod
    def load(cls, path: Path) -> "Gate":
        stored = read_json(path)
        return cls(stored["Features"], stored["C"], stored["Gamma"], stored["Cases"], stored["Verdicts"])

    def save(self, path: Path) -> None:
        settings = {"Features": self.features, "C": self.penalty, "Gamma": self.kernel_gamma}
        write_json(path, settings | {"Cases": self.cases, "Verdicts": self.verdicts})

    @cached_property
    def classifier(self) -> Pipeline:
        svm = SVC(C=self.penalty, gamma=self.kernel_gamma, class_weight="balanced")
        calibrated = CalibratedClassifierCV(svm, cv=CALIBRATION_FOLDS, ensemble=False)
        steps = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), calibrated)
        return steps.fit(_logarithms(self.cases), self.verdicts)

    def assess(self, metrics: Metrics) -> Assessment:
        values, known = _logarithms([[metrics[name] for name in self.features]]), _logarithms(self.cases)
        # Far from every case an RBF kernel says nothing, so an extreme scan counts as the most extreme seen.
        values = np.clip(values, np.nanmin(known, 0), np.nanmax(known, 0))
        chances = dict(zip(self.classifier.classes_, self.classifier.predict_proba(values)[0], strict=True))
        probabilities = {name: float(chances.get(name, 0)) for name in VERDICTS}
        verdict = max(VERDICTS, key=probabilities.__getitem__)
        return Assessment(verdict, probabilities, [] if verdict == "minimal" else self._reasons(metrics))

    def _reasons(self, metrics: Metrics) -> list[str]:
        good = np.array(self.cases, float)[np.array(self.verdicts) == "minimal"]
        reasons = []
        for name, column in zip(self.features, good.T, strict=True):
            (title, high_is_good, remedy), value = FEATURES[name], metrics[name]
            limit = np.nanpercentile(column, 10 if high_is_good else 90)
            if value is not None and (value < limit) == high_is_good:
                bound = "at least" if high_is_good else "at most"
                reasons.append(
                    f"{title} is {value:.3g}, and most good scans have {bound} {limit:.3g}: {remedy}."
                )
        return reasons or [
            "No one metric stands out, but together they resemble scans that gave surface errors."
        ]


def shipped_gate_path() -> Path:
    return data_folder("qc") / "gate.json"


def verdict_for(thickness_error_mm: float | None) -> str:
    """None stands for a reconstruction that failed."""
    return VERDICTS[
        -1 if thickness_error_mm is None else np.searchsorted(ERROR_LIMITS_MM, thickness_error_mm)
    ]


def _logarithms(rows: list[list[float | None]]) -> np.ndarray:
    """The features are ratios, with long tails."""
    return np.log(np.array(rows, float).clip(1e-3))
