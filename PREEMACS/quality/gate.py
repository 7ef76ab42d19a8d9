"""The support vector machine that predicts surface error from quality metrics.

It predicts a grade, on which the verdicts lie at 0, 1 and 2, and each step doubles the error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from PREEMACS.errors import InputError
from PREEMACS.quality.glossary import CAUSES, GATE_METRICS, VERDICTS, Cause, figure, title
from PREEMACS.quality.metrics import Metrics
from PREEMACS.system.files import read_json, write_json
from PREEMACS.system.resources import data_folder

GATE_FILE, GATE_TABLE, GATE_FORMAT = "gate.json", "training_table.tsv", 1
MINIMAL_ERROR_MM = 0.15  # mean thickness error, which is `large` from twice that
PROMISE_CHANCE = 0.8  # `minimal` is a promise, so being the likeliest verdict is not enough for it
GRADE_LIMITS, GRADE_RANGE = (0.5, 1.5), (-0.6, 2.8)
LINEAR_SHARE = 0.2  # far from every case a radial kernel says nothing, so a linear one carries the trend on
MAX_DEVIATIONS = 6.0
MAX_REASONS = 3
MIN_EXCESS = 0.05  # of the usable range, which one good scan in ten lies outside
NO_REASON = (
    "No one metric stands out, but together they resemble scans that gave surface errors: "
    "add a run if you can, and check the outlines."
)
T2_ALONE_REASON = (
    "There is no T1w, and the gate learned from T1w scans, so it cannot vouch for minimal errors: "
    "check the outlines, and compare thickness only with other results from a T2w alone."
)
NO_FLUID_REASON = (
    "No fluid is much brighter than the cortex, as in a fixed brain, so sulci whose banks touch cannot be "
    "seen: check the pial surface in them, and do not compare thickness with that of living animals."
)


@dataclass(frozen=True)
class Assessment:
    verdict: str
    probabilities: dict[str, float]
    reasons: list[str]

    def at_best_medium(self, *reasons: str) -> "Assessment":
        """Rule out the minimal verdict, for reasons that the gate's metrics do not show."""
        minimal, medium, large = (self.probabilities[verdict] for verdict in VERDICTS)
        chances = dict(zip(VERDICTS, (0.0, minimal + medium, large), strict=True))
        return Assessment(max(chances, key=chances.__getitem__), chances, [*self.reasons, *reasons])


@dataclass(frozen=True)
class Gate:
    """A trained quality gate, stored as plain numbers so that it outlives any library's version."""

    features: list[str]
    centres: list[float]  # of the features' logarithms
    spreads: list[float]
    gamma: float
    support: list[list[float]]
    weights: list[float]
    intercept: float
    cuts: list[float]  # the grades at which a worse verdict becomes as likely as not
    sharpness: float
    usable: dict[str, list[float]]  # each metric's range among the scans of minimal error
    scans: list[str] = field(default_factory=lambda: ["T1w"])  # the contrasts that it learned from
    promise: float = 0.0  # the least probability at which it says minimal

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            stored = read_json(path)
            if (version := stored["Format"]) > GATE_FORMAT:
                raise InputError(
                    f"{path} has format {version}, and this release knows {GATE_FORMAT}: upgrade it."
                )
            known = [one.name for one in fields(cls) if one.name.title() in stored]
            gate = cls(**{name: stored[name.title()] for name in known})
            gate.assess(dict.fromkeys(gate.features, 1.0))
        except OSError as error:
            raise InputError(
                f"{path} cannot be opened ({error.strerror}): give the --out of `preemacs train gate`."
            ) from None
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"{path} is not a whole gate: make it again with `preemacs train gate`."
            ) from None
        return gate

    def save(self, path: Path) -> None:
        stored = {name.title(): value for name, value in vars(self).items()}
        write_json(path, {"Format": GATE_FORMAT} | stored)

    @property
    def unmeasured(self) -> list[str]:
        """The metrics that this gate reads, but that are no longer measured."""
        return [name for name in self.features if name not in GATE_METRICS]

    def grades(self, logs: np.ndarray) -> np.ndarray:
        """Return each scan's grade, given the `logarithms` of the scans' features."""
        support = np.reshape(self.support, (-1, len(self.features)))  # none, if all scans had one grade
        similarity = kernel(standardized(logs, self.centres, self.spreads), support, self.gamma)
        return similarity @ self.weights + self.intercept

    def probabilities(self, logs: np.ndarray) -> np.ndarray:
        """Return the probabilities (scan, verdict), given the `logarithms` of the scans' features."""
        return verdict_probabilities(self.grades(logs), self.cuts, self.sharpness)

    def assess(self, metrics: Metrics) -> Assessment:
        if all(metrics.get(name) is None for name in self.features):
            reason = "The gate found no cortex to measure: check the mask and the template's alignment."
            return Assessment("large", dict.fromkeys(VERDICTS, 0.0) | {"large": 1.0}, [reason])
        chances = self.probabilities(logarithms([metrics], self.features))[0]
        verdict = VERDICTS[decided(chances, self.promise)]
        reasons = [] if verdict == "minimal" else self._reasons(metrics)
        if missing := [title(name).lower() for name in self.features if metrics.get(name) is None]:
            reasons.append(
                f"The gate could not measure {', '.join(missing)}, and took an average: check the mask."
            )
        return Assessment(verdict, dict(zip(VERDICTS, chances.tolist(), strict=True)), reasons)

    def _reasons(self, metrics: Metrics) -> list[str]:
        """Describe the gravest faults that point to a cause, or else the gravest fault that does not."""
        faults = sorted(self._faults(metrics), reverse=True)
        specific = [text for _, text, cause in faults if cause.is_specific]
        return specific[:MAX_REASONS] or [text for _, text, _ in faults[:1]] or [NO_REASON]

    def _faults(self, metrics: Metrics) -> Iterator[tuple[float, str, Cause]]:
        """Yield each unusable metric's excess, in widths of the usable range, its message and cause."""
        for name, cause in CAUSES.items():
            if (value := metrics.get(name)) is not None and name in self.usable:
                low, high = self.usable[name]
                limit, bound = (low, "at least") if cause.is_high_good else (high, "at most")
                ratio = limit / max(value, 1e-9) if cause.is_high_good else max(value, 1e-9) / limit
                excess = np.log(ratio) / (np.log(high / low) + 1e-9)
                if excess > MIN_EXCESS and figure(value) != figure(limit):
                    text = f"{title(name)} is {figure(value)}, and usable scans have {bound} {figure(limit)}"
                    yield excess, f"{text}: {cause.remedy}.", cause


def shipped_gate_path() -> Path:
    return data_folder("qc") / GATE_FILE


def grade_for(thickness_error_mm: float | None) -> float:
    """Convert a mean thickness error to a grade. None stands for a reconstruction that failed."""
    if thickness_error_mm is None:
        return GRADE_RANGE[1]
    doublings = np.log2(max(thickness_error_mm, 1e-3) / MINIMAL_ERROR_MM)
    return float(np.clip(GRADE_LIMITS[0] + doublings, *GRADE_RANGE))


def verdict_for(thickness_error_mm: float | None) -> str:
    return VERDICTS[np.searchsorted(GRADE_LIMITS, grade_for(thickness_error_mm))]


def decided(chances: np.ndarray, promise: float) -> np.ndarray:
    """Return the index of each likeliest verdict. Minimal also needs a chance of at least `promise`."""
    return np.where(chances[..., 0] >= promise, chances.argmax(-1), 1 + chances[..., 1:].argmax(-1))


def logarithms(scans: Sequence[Metrics], names: Sequence[str]) -> np.ndarray:
    """Return the log of each metric (scan, name), or NaN if it is unavailable.

    Metrics are ratios with long tails. Only excess kurtosis can be negative, so 3 is added to it.
    """
    values = np.array([[metrics.get(name) for name in names] for metrics in scans], float)
    return np.log(np.maximum(values + [3 * name.endswith("_k") for name in names], 1e-3))


def standardized(logs: np.ndarray, centres: Sequence[float], spreads: Sequence[float]) -> np.ndarray:
    return np.nan_to_num((logs - centres) / spreads).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)


def kernel(first: np.ndarray, second: np.ndarray, gamma: float) -> np.ndarray:
    """Return a Laplacian plus a linear kernel. A Gaussian would give an odd scan the average grade."""
    count = first.shape[1]
    return np.exp(-gamma * cdist(first, second) / count**0.5) + LINEAR_SHARE * first @ second.T / count


def verdict_probabilities(grades: np.ndarray, cuts: Sequence[float], sharpness: float) -> np.ndarray:
    """Convert grades to probabilities (scan, verdict), by an ordered logistic model."""
    return np.diff(expit(sharpness * (np.array(cuts) - grades[:, None])), prepend=0, append=1)
