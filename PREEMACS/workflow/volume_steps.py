"""Module 2 as steps from files to files."""

import logging
from typing import Any

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import segment
from PREEMACS.anatomy.template import Template, save_probabilities
from PREEMACS.errors import QualityGateError
from PREEMACS.io.files import read_json, write_json
from PREEMACS.io.layout import Animal
from PREEMACS.io.volume import Volume
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.quality.gate import Gate, shipped_gate_path
from PREEMACS.quality.metrics import measure_quality
from PREEMACS.surface.stored import load_anatomy, load_brain, load_head
from PREEMACS.workflow.stage import Job

log = logging.getLogger(__name__)


def register_to_template(job: Job, draft: Animal) -> None:
    brain, template = load_brain(job.animal), Template.used_in(job.animal.out)
    register_brain(brain, template, draft.path("to_template"), draft.path("from_template"))


def label_tissues(job: Job, draft: Animal) -> None:
    head = load_head(job.animal)
    brain, grid = head.cropped(), head.t1
    anatomy = segment(
        brain, source_points(job.animal.path("from_template"), brain.t1), Template.used_in(job.animal.out)
    )
    save_probabilities(anatomy.posteriors, draft.path("posteriors"))
    grid.like(anatomy.aseg().resampled(grid, order=0).data.astype("u1")).save(draft.path("aseg"))


def assess(job: Job, draft: Animal) -> None:
    sidecar = read_json(job.animal.path("sidecar"))
    bias, doubt = sidecar["BiasField"], sidecar["MaskUncertainty"]
    metrics = measure_quality(load_anatomy(job.animal), Volume.load(job.animal.path("t1")), bias)
    gate = Gate.load(job.gate_model or shipped_gate_path())
    found = gate.assess(metrics)
    record: dict[str, Any] = {
        "Verdict": found.verdict,
        "Probabilities": found.probabilities,
        "Reasons": found.reasons,
    }
    record |= {"MaskUncertainty": doubt, "Metrics": metrics}
    write_json(draft.path("quality"), record | {"GateMetrics": gate.features, "UsableRanges": gate.usable})


def pass_gate(job: Job) -> None:
    verdict, finding = _gate_finding(job.animal)
    if verdict == "large" and not job.ignore_gate:
        raise QualityGateError(f"{finding} See {job.animal.report}, or go on with --ignore-gate.")


def warn_of_verdict(animal: Animal) -> None:
    verdict, finding = _gate_finding(animal)
    if verdict != "minimal":
        log.warning(finding)


def _gate_finding(animal: Animal) -> tuple[str, str]:
    quality = read_json(animal.path("quality"))
    finding = f"The quality gate expects {quality['Verdict']} surface errors for {animal.name}."
    return quality["Verdict"], " ".join([finding, *quality["Reasons"]])
