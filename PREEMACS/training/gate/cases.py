"""Measure how much a degraded scan changes its brain's thickness, with the product's own steps."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy, Brain, segment
from PREEMACS.anatomy.template import Template, load_probabilities, save_probabilities
from PREEMACS.errors import PreemacsError
from PREEMACS.io.files import read_json, write_json
from PREEMACS.io.scans import read_scans
from PREEMACS.io.volume import Volume
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.preprocessing.pipeline import Preprocessed, preprocess_scans
from PREEMACS.quality.metrics import Metrics, bias_metrics, measure_quality
from PREEMACS.simulation.degradation import CleanScan, in_simulated_head, stripped
from PREEMACS.simulation.phantom import thickness_error_mm
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.channels import measure_levels, tissue_regions
from PREEMACS.surface.cortex import reconstruct_cortex
from PREEMACS.training.common.reconstruction import load_cortex, save_cortex
from PREEMACS.training.common.sources import TrainingBrain
from PREEMACS.version import __version__

TEMPLATE = Template()
_clean_cortex = cache(load_cortex)  # with its thickness, which takes seconds


@dataclass(frozen=True)
class Reference:
    """A brain's clean scan and its surfaces, kept in `folder` with the cases made from them."""

    brain: TrainingBrain
    skull: str  # real, simulated or none
    folder: Path

    def measure(self) -> None:
        if (self.folder / "levels.json").exists():
            return
        scan = self.brain.t1()
        if self.skull == "real":
            scan = scan.like(scan.data.clip(1e-3))
        else:
            scan = stripped(scan)
            scan = in_simulated_head(scan, np.random.default_rng(0)) if self.skull == "simulated" else scan
        scan.save(self.folder / "scan.nii")
        anatomy = _segmented(_preprocessed(scan), self.folder / "clean")
        save_cortex(self.folder / "cortex.npz", reconstruct_cortex(anatomy, find_boundaries(anatomy)))
        levels = measure_levels(scan.resampled(anatomy.brain.scan).data, tissue_regions(anatomy))
        write_json(self.folder / "levels.json", {"grey": levels.grey, "white": levels.white})

    def scan(self) -> CleanScan:
        return CleanScan(Volume.load(self.folder / "scan.nii"), **read_json(self.folder / "levels.json"))


@dataclass(frozen=True)
class Case:
    reference: Reference
    number: int
    seed: int
    severities: dict[str, float]

    @property
    def folder(self) -> Path:
        return self.reference.folder / f"seed-{self.seed}_case-{self.number}"

    def scan(self) -> Volume:
        rng = np.random.default_rng([self.seed, self.number])
        return self.reference.scan().degraded(self.severities, rng)

    def outcome(self) -> dict[str, Any]:
        """Run the case once, and return whether Module 1 refused it and its error, None without surfaces."""
        record = self.folder / "outcome.json"
        if not record.exists():
            refused, error_mm = True, None
            try:
                result = _preprocessed(self.scan())
                refused = False
                error_mm = self._error_mm(_segmented(result, self.folder, self.reference.folder / "clean"))
            except PreemacsError:
                pass
            write_json(record, {"severities": self.severities, "refused": refused, "error_mm": error_mm})
        return read_json(record)

    def metrics(self) -> Metrics:
        """Measure the images that the case saved, so that a new version's metrics need no new surfaces."""
        record = self.folder / f"metrics_{__version__}.json"
        if not record.exists():
            head, mask, in_template = (
                Volume.load(self.folder / f"{name}.nii") for name in ("head", "mask", "in_template")
            )
            posteriors = load_probabilities(self.folder / "posteriors.nii")
            anatomy = Anatomy(Brain(head, None, mask.data > 0).cropped(), in_template, posteriors, TEMPLATE)
            write_json(record, measure_quality(anatomy, head, read_json(self.folder / "bias.json")))
        return read_json(record)

    def _error_mm(self, anatomy: Anatomy) -> float:
        found = reconstruct_cortex(anatomy, find_boundaries(anatomy))
        return thickness_error_mm(found, _clean_cortex(self.reference.folder / "cortex.npz"))


def _preprocessed(scan: Volume) -> Preprocessed:
    with TemporaryDirectory() as folder:
        scan.save(Path(folder, "T1w.nii"))
        return preprocess_scans(read_scans([Path(folder, "T1w.nii")]), [], None, TEMPLATE)


def _segmented(result: Preprocessed, folder: Path, registered: Path | None = None) -> Anatomy:
    """Segment a scan and save its images. One that was not turned reuses the clean warp in `registered`."""
    head, brain = result.brain.scan, result.brain.cropped()
    if registered is None or not np.allclose(result.input_to_output, np.eye(4)):
        registered = folder
        register_brain(brain, TEMPLATE, folder / "to.h5", folder / "from.h5")
    anatomy = segment(brain, source_points(registered / "from.h5", brain.scan), TEMPLATE)
    head.save(folder / "head.nii")
    head.like(result.brain.mask).save(folder / "mask.nii")
    anatomy.in_template.save(folder / "in_template.nii")
    save_probabilities(anatomy.posteriors, folder / "posteriors.nii")
    write_json(folder / "bias.json", bias_metrics(result.bias))
    return anatomy
