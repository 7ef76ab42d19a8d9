"""Measure how much a degraded scan changes its brain's thickness, with the product's own steps."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from PREEMACS.anatomy.graft import grafted
from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy, Brain, segment
from PREEMACS.anatomy.template import Template, load_probabilities, save_probabilities
from PREEMACS.errors import PreemacsError
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.preprocessing.damage_bias import with_even_signal
from PREEMACS.preprocessing.damage_search import find_damage
from PREEMACS.preprocessing.pipeline import Preprocessed, preprocess_scans
from PREEMACS.quality.metrics import Metrics, bias_metrics, measure_quality
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.degradation import CleanScan, as_t2w, in_simulated_head, stripped
from PREEMACS.simulation.phantom import thickness_error_mm
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.channels import measure_levels, tissue_regions
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.system.files import read_json, write_json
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
    t1w: "Reference | None" = None  # if this is a T2w, the same brain's T1w

    def measure(self) -> None:
        if (self.folder / "levels.json").exists():
            return
        scan, rng = self._t2w(self.t1w) if self.t1w else self.brain.t1(), np.random.default_rng(0)
        if self.skull == "real":
            scan = scan.like(scan.data.clip(1e-3))
        else:
            scan = stripped(scan)
            scan = in_simulated_head(scan, rng, bool(self.t1w)) if self.skull == "simulated" else scan
        scan.save(self.folder / "scan.nii")
        anatomy = _segmented(_preprocessed(scan, bool(self.t1w)), self.folder / "clean")
        save_cortex(self.folder / "cortex.npz", _reconstructed(anatomy))
        levels = measure_levels(scan.resampled(anatomy.brain.scan).data, tissue_regions(anatomy))
        write_json(self.folder / "levels.json", {"grey": levels.grey, "white": levels.white})

    def _t2w(self, t1w: "Reference") -> Volume:
        """Return the brain's own T2w, or else one that is made from its T1w."""
        if real := self.brain.optional("T2w_brain"):
            return real
        clean = t1w.scan()
        brain = clean.image.like(clean.image.data * (t1w.mask().resampled(clean.image).data > 0.5))
        return as_t2w(replace(clean, image=brain), np.random.default_rng(list(self.brain.name.encode())))

    def mask(self) -> Volume:
        return Volume.load(self.folder / "clean/mask.nii")

    def scan(self) -> CleanScan:
        return CleanScan(Volume.load(self.folder / "scan.nii"), **read_json(self.folder / "levels.json"))


@dataclass(frozen=True)
class Case:
    reference: Reference
    number: int
    seed: int
    severities: dict[str, float]
    is_operated: bool = False

    @property
    def folder(self) -> Path:
        return self.reference.folder / f"seed-{self.seed}_case-{self.number}"

    def scan(self) -> Volume:
        rng = np.random.default_rng([self.seed, self.number])
        clean = self.reference.scan()
        clean = clean.operated(self.reference.mask(), rng) if self.is_operated else clean
        return clean.degraded(self.severities, rng)

    def outcome(self) -> dict[str, Any]:
        """Run the case once. Return whether Module 1 refused it, and its error if it gave surfaces."""
        record = self.folder / "outcome.json"
        if not record.exists():
            refused, error_mm = True, None
            try:
                result = _preprocessed(self.scan(), bool(self.reference.t1w))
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
            head, mask, damage, in_template = (
                Volume.load(self.folder / f"{name}.nii") for name in ("head", "mask", "damage", "in_template")
            )
            posteriors = load_probabilities(self.folder / "posteriors.nii")
            # Saving rounds an oblique header, so cropping around the mask again could give another box.
            box = posteriors.like(np.ones(posteriors.shape, "u1")).padded().resampled(head, order=0).data
            scan, mask, damage = (image.cropped(box, 0) for image in (head, mask, damage))
            t1, t2 = (None, scan) if self.reference.t1w else (scan, None)
            brain = Brain(t1, t2, mask.data > 0, damage.data if damage.data.any() else None)
            anatomy = Anatomy(brain, in_template, posteriors, TEMPLATE)
            write_json(record, measure_quality(anatomy, head, read_json(self.folder / "bias.json")))
        return read_json(record)

    def _error_mm(self, anatomy: Anatomy) -> float:
        return thickness_error_mm(
            _reconstructed(anatomy), _clean_cortex(self.reference.folder / "cortex.npz")
        )


def _preprocessed(scan: Volume, is_t2: bool) -> Preprocessed:
    with TemporaryDirectory() as folder:
        scan.save(path := Path(folder, "scan.nii"))
        runs = read_scans([path])
        return preprocess_scans([] if is_t2 else runs, runs if is_t2 else [], None, TEMPLATE)


def _reconstructed(anatomy: Anatomy) -> dict[str, Hemisphere]:
    whole = grafted(anatomy)
    return reconstruct_cortex(whole, find_boundaries(whole))


def _segmented(result: Preprocessed, folder: Path, registered: Path | None = None) -> Anatomy:
    """Segment a scan and save its images. Unless Module 1 turned it, it takes the clean scan's warp."""
    damage = find_damage(result.brain)
    whole = with_even_signal(replace(result.brain, damage=damage if damage.any() else None))
    head, brain = whole.scan, whole.cropped()
    if registered is None or not np.allclose(result.input_to_output, np.eye(4)):
        registered = folder
        register_brain(brain, TEMPLATE, folder / "to.h5", folder / "from.h5")
    anatomy = segment(brain, source_points(registered / "from.h5", brain.scan), TEMPLATE)
    head.save(folder / "head.nii")
    head.like(result.brain.mask).save(folder / "mask.nii")
    head.like(damage).save(folder / "damage.nii")
    anatomy.in_template.save(folder / "in_template.nii")
    save_probabilities(anatomy.posteriors, folder / "posteriors.nii")
    write_json(folder / "bias.json", bias_metrics(result.bias))
    return anatomy
