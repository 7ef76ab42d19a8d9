"""Measure how much each degraded scan changes its brain's thickness."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import segment
from PREEMACS.anatomy.template import Template
from PREEMACS.errors import PreemacsError
from PREEMACS.io.files import read_json, write_json
from PREEMACS.io.scans import read_scans
from PREEMACS.io.volume import Volume
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.preprocessing.pipeline import preprocess_scans
from PREEMACS.quality.gate import verdict_for
from PREEMACS.quality.metrics import Metrics, bias_metrics, measure_quality
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.training import artefacts
from PREEMACS.training.phantom import thickness_error_mm
from PREEMACS.training.reconstruction import load_cortex, save_cortex
from PREEMACS.training.sources import TrainingBrain

ARTEFACTS = ("noise", "motion", "blur", "thick_slices", "mixed")


def degraded(
    scan: Volume, mask: np.ndarray, artefact: str, severity: float, rng: np.random.Generator
) -> Volume:
    """At severity 1 each artefact is ruinous. Every case also gets a bias field and a little noise."""
    voxel_mm, image = scan.spacing_mm.mean(), scan.data.clip(0)
    strength = dict.fromkeys(ARTEFACTS, 0.0) | {artefact: severity}
    if artefact == "mixed":
        strength = dict(zip(ARTEFACTS, severity * rng.uniform(0.2, 0.7, len(ARTEFACTS)), strict=True))
    level = np.percentile(image[mask], 75)
    if strength["motion"]:
        image = artefacts.with_motion(image, 2.0 * strength["motion"] / voxel_mm, rng)
    if strength["blur"]:
        image = scan.like(image).smoothed(1.2 * strength["blur"]).data
    if strength["thick_slices"]:
        image = artefacts.with_thick_slices(
            image, int(rng.integers(3)), 5.0 * strength["thick_slices"] / voxel_mm
        )
    image = artefacts.with_bias(image, 0.15, rng)
    image = artefacts.with_rician_noise(
        image, level * (rng.uniform(0.01, 0.03) + 0.25 * strength["noise"]), rng
    )
    return scan.like((image * (scan.data > 0)).astype("f4"))


def measure_clean(brain: TrainingBrain, folder: Path) -> dict[str, Any]:
    """Keep the surfaces that the degraded scans are compared with."""
    record = folder / brain.name / "clean.json"
    if not record.exists():
        metrics, halves = _reconstructed(brain.t1())
        if halves is None:
            raise PreemacsError(
                f"{brain.t1_path} gives no surfaces even when clean: remove it from the data."
            )
        save_cortex(record.with_name("cortex.npz"), halves)
        write_json(record, _row(brain, "none", 0.0, 0.0, metrics))
    return read_json(record)


def measure_degraded(
    brain: TrainingBrain, artefact: str, number: int, severity: float, seed: int, folder: Path
) -> dict[str, Any] | None:
    """None if Module 1 refuses the scan, which then never meets the gate."""
    record = folder / brain.name / f"{artefact}_{severity:.3f}_seed-{seed}-{number}.json"
    if not record.exists():
        scan = degraded(
            brain.t1(), brain.tight_mask().data > 0, artefact, severity, np.random.default_rng([seed, number])
        )
        try:
            metrics, halves = _reconstructed(scan)
        except PreemacsError:
            write_json(record, {})
        else:
            error_mm = (
                thickness_error_mm(halves, load_cortex(record.with_name("cortex.npz"))) if halves else None
            )
            write_json(record, _row(brain, artefact, severity, error_mm, metrics))
    return read_json(record) or None


def _reconstructed(scan: Volume) -> tuple[Metrics, dict[str, Hemisphere] | None]:
    """The product's own steps, as far as the pial surface."""
    template = Template()
    with TemporaryDirectory() as name:
        folder = Path(name)
        scan.save(folder / "T1w.nii")
        result = preprocess_scans(read_scans([folder / "T1w.nii"]), [], None, template)
        brain = result.brain.cropped()
        register_brain(brain, template, folder / "to.h5", folder / "from.h5")
        anatomy = segment(brain, source_points(folder / "from.h5", brain.t1), template)
    metrics = measure_quality(anatomy, result.brain.t1, bias_metrics(result.bias))
    try:
        return metrics, reconstruct_cortex(anatomy, find_boundaries(anatomy))
    except PreemacsError:
        return metrics, None


def _row(
    brain: TrainingBrain, artefact: str, severity: float, error_mm: float | None, metrics: Metrics
) -> dict[str, Any]:
    case = {"brain": brain.name, "artefact": artefact, "severity": severity, "thickness_error_mm": error_mm}
    return case | {"verdict": verdict_for(error_mm)} | metrics
