"""What the Python API returns: the main outputs of one animal."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from PREEMACS.io.files import read_json
from PREEMACS.io.layout import SIDES, OutputPaths


@dataclass(frozen=True)
class Result:
    subject: str
    session: str | None
    anat: Path
    report: Path


@dataclass(frozen=True)
class PreprocessResult(Result):
    t1: Path
    t2: Path | None
    mask: Path


@dataclass(frozen=True)
class QualityResult(Result):
    verdict: Literal["minimal", "medium", "large"]
    probabilities: dict[str, float]
    reasons: list[str]
    metrics: dict[str, float | None]


@dataclass(frozen=True)
class SurfaceResult(Result):
    """Files of a hemisphere are keyed by "L" and "R"."""

    white: dict[str, Path]
    pial: dict[str, Path]
    thickness: dict[str, Path]
    lobe_table: Path
    freesurfer: Path
    quality: QualityResult
    warnings: list[str] = field(default_factory=list)  # of Module 1, and of implausible surfaces


def preprocess_result(animal: OutputPaths) -> PreprocessResult:
    t2 = animal.path("t2")
    return PreprocessResult(
        *_common(animal), animal.path("t1"), t2 if t2.exists() else None, animal.path("mask")
    )


def quality_result(animal: OutputPaths) -> QualityResult:
    found = read_json(animal.path("quality"))
    return QualityResult(
        *_common(animal), found["Verdict"], found["Probabilities"], found["Reasons"], found["Metrics"]
    )


def surface_result(animal: OutputPaths) -> SurfaceResult:
    white, pial, thickness = (
        {side: animal.path(key, side) for side in SIDES} for key in ("white", "pial", "thickness")
    )
    table = animal.path("lobe_table")
    return SurfaceResult(
        *_common(animal),
        white,
        pial,
        thickness,
        table,
        animal.freesurfer,
        quality_result(animal),
        animal.warnings,
    )


def _common(animal: OutputPaths) -> tuple[str, str | None, Path, Path]:
    return animal.subject, animal.session, animal.anat, animal.report
