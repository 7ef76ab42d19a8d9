"""Module 2 as steps from files to files."""

import logging
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import segment
from PREEMACS.anatomy.structures import freesurfer_labels, label_names
from PREEMACS.anatomy.template import Template, save_probabilities
from PREEMACS.errors import QualityGateError
from PREEMACS.io.files import read_json, write_json, write_table
from PREEMACS.io.layout import OutputPaths
from PREEMACS.io.masks import Mask
from PREEMACS.io.scans import read_as_stored
from PREEMACS.io.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.preprocessing.pose import UPRIGHT, relative_length
from PREEMACS.quality.gate import Gate, shipped_gate_path
from PREEMACS.quality.metrics import measure_quality
from PREEMACS.surface.stored import load_anatomy, load_brain, load_head
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.stage import Job

MIN_EDITED_LIKENESS = 0.0  # Module 1 has found a brain here, perhaps by a model for another species

log = logging.getLogger(__name__)


def register_to_template(job: Job, draft: OutputPaths) -> None:
    brain, template = load_brain(job.animal), Template.used_in(job.animal.out)
    if edit := job.animal.edit("mask"):
        write_json(draft.mask_check, {"Warnings": _check_edit(edit, job.animal, template)})
    register_brain(brain, template, draft.path("to_template"), draft.path("from_template"))


def _check_edit(edit: Path, animal: OutputPaths, template: Template) -> list[str]:
    """Put an edited brain mask through the checks of one that is given with --mask."""
    from PREEMACS.preprocessing.brain_mask import given_brain

    length = relative_length(Volume.load(EditableMask(animal, "mask").automatic), template)
    model = MaskModel().for_brains(length, MIN_EDITED_LIKENESS)
    _, warnings = given_brain(read_as_stored(animal.path("t1")), Mask.read(edit), template, model, UPRIGHT)
    for warning in warnings:
        log.warning(warning)
    return warnings


def label_tissues(job: Job, draft: OutputPaths) -> None:
    head = load_head(job.animal)
    brain, grid = head.cropped(), head.t1
    anatomy = segment(
        brain, source_points(job.animal.path("from_template"), brain.t1), Template.used_in(job.animal.out)
    )
    save_probabilities(anatomy.posteriors, draft.path("posteriors"))
    write_json(
        draft.path("posteriors_sidecar"), {"LabelMap": [label.name for label in freesurfer_labels().values()]}
    )
    write_table(draft.path("aseg_names"), [{"index": n, "name": name} for n, name in label_names().items()])
    grid.like(anatomy.aseg().resampled(grid, order=0).data.astype("u1")).save(draft.path("aseg"))


def assess(job: Job, draft: OutputPaths) -> None:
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
    record |= {"OwnGate": bool(job.gate_model), "MaskUncertainty": doubt, "Metrics": metrics}
    write_json(draft.path("quality"), record | {"GateMetrics": gate.features, "UsableRanges": gate.usable})


def pass_gate(job: Job) -> None:
    verdict, finding = _gate_finding(job.animal)
    if verdict == "large" and not job.ignore_gate:
        raise QualityGateError(f"{finding} See {job.animal.report}, or go on with --ignore-gate.")


def warn_of_verdict(animal: OutputPaths) -> None:
    verdict, finding = _gate_finding(animal)
    if verdict != "minimal":
        log.warning(finding)


def _gate_finding(animal: OutputPaths) -> tuple[str, str]:
    quality = read_json(animal.path("quality"))
    finding = f"The quality gate expects {quality['Verdict']} surface errors for {animal.name}."
    return quality["Verdict"], " ".join([finding, *quality["Reasons"]])
