"""What the Python API returns: the main outputs of one animal."""

from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Literal

from PREEMACS.errors import PreemacsError
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.system.files import read_json


@dataclass(frozen=True)
class Result:
    """An animal, the folder of its results, and its report."""

    subject: str
    session: str | None
    anat: Path
    report: Path


@dataclass(frozen=True)
class PreprocessResult(Result):
    """What Module 1 made of one animal. A scan that the animal lacks is None."""

    t1: Path | None
    t2: Path | None
    mask: Path


@dataclass(frozen=True)
class QualityResult(Result):
    """The gate's verdict on one animal, and what it rests on."""

    verdict: Literal["minimal", "medium", "large"]
    probabilities: dict[str, float]
    reasons: list[str]
    metrics: dict[str, float | None]


@dataclass(frozen=True)
class SurfaceResult(Result):
    """The surfaces and thickness of one animal. Files of a hemisphere are keyed by "L" and "R"."""

    white: dict[str, Path]
    pial: dict[str, Path]
    thickness: dict[str, Path]
    lobe_table: Path
    freesurfer: Path
    quality: QualityResult
    warnings: list[str] = field(default_factory=list)  # of Module 1, and of implausible surfaces


@dataclass(frozen=True)
class MaskResult:
    """The brain mask of one scan, with the map of its uncertainty and that map's score."""

    mask: Path
    volume_ml: float
    uncertainty: Path
    uncertainty_score: float


@dataclass(frozen=True)
class Outcome:
    """What became of one animal of a study. Its status is done, failed, stopped by the gate or left out."""

    name: str
    status: str
    reason: str
    error: PreemacsError | None = None
    result: SurfaceResult | None = None


def preprocess_result(animal: OutputPaths) -> PreprocessResult:
    t1, t2, mask = animal.paths("t1", "t2", "mask")
    return PreprocessResult(
        *_common(animal), None if animal.is_t2_only else t1, t2 if t2.exists() else None, mask
    )


def quality_result(animal: OutputPaths) -> QualityResult:
    found = itemgetter("Verdict", "Probabilities", "Reasons", "Metrics")(read_json(animal.path("quality")))
    return QualityResult(*_common(animal), *found)


def surface_result(animal: OutputPaths) -> SurfaceResult:
    white, pial, thickness = ({s: animal.path(k, s) for s in SIDES} for k in ("white", "pial", "thickness"))
    table, folder, quality = animal.path("lobe_table"), animal.freesurfer, quality_result(animal)
    return SurfaceResult(*_common(animal), white, pial, thickness, table, folder, quality, animal.warnings)


def _common(animal: OutputPaths) -> tuple[str, str | None, Path, Path]:
    return animal.subject, animal.session, animal.anat, animal.report
