"""Modules 1 and 2 as steps from files to files."""

import logging

import numpy as np

from PREEMACS.anatomy.registration import register, source_points
from PREEMACS.anatomy.segmentation import Anatomy, Brain, segment
from PREEMACS.anatomy.template import Template, load_probabilities, save_probabilities
from PREEMACS.errors import QualityGateError
from PREEMACS.io.files import read_json, write_json, write_text
from PREEMACS.io.itk import write_affine
from PREEMACS.io.layout import Animal
from PREEMACS.io.scans import read_mask, read_scans
from PREEMACS.io.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.quality.gate import Gate, shipped_gate_path
from PREEMACS.quality.metrics import bias_metrics, measure_quality
from PREEMACS.report.page import render_report
from PREEMACS.surface.t2_check import t2_is_poor
from PREEMACS.workflow.stage import Job

log = logging.getLogger(__name__)


def preprocess(job: Job, draft: Animal) -> None:
    t1, t2 = read_scans(job.t1), read_scans(job.t2)
    mask = read_scans([job.mask])[0] if job.mask else None
    # Only this step needs TensorFlow.
    from PREEMACS.preprocessing.pipeline import preprocess_scans

    result = preprocess_scans(t1, t2, mask, Template(), MaskModel.read(job.mask_model))
    brain, to_input = result.brain, np.linalg.inv(result.input_to_output)
    brain.t1.save(draft.path("t1"))
    if brain.t2:
        brain.t2.save(draft.path("t2"))
    brain.t1.like(brain.mask).save(draft.path("mask"))
    t1[0].save_mask(result.outline.mask_on(t1[0].volume), draft.path("original_mask"))
    if uncertainty := result.outline.uncertainty:
        t1[0].save_share(uncertainty.resampled(t1[0].volume).data, draft.path("mask_uncertainty"))
    write_affine(draft.path("from_original"), to_input)
    write_affine(draft.path("to_original"), result.input_to_output)
    warnings = list(dict.fromkeys(warning for scan in t1 + t2 for warning in scan.warnings))
    warnings += [f"{scan.path.name} could not be aligned, and was left out." for scan in result.left_out]
    if t2_is_poor(brain):
        warnings.append("The T2w is too blurred, noisy or distorted to help, so surfaces use the T1w alone.")
    for warning in warnings:
        log.warning(warning)
    sidecar = {
        "SkullStripped": False,
        "InputToOutput": result.input_to_output.tolist(),
        "T1wRuns": [scan.path.name for scan in t1 if scan not in result.left_out],
        "T2wRuns": [scan.path.name for scan in t2 if scan not in result.left_out],
        "BiasField": bias_metrics(result.bias),
        "MaskUncertainty": result.outline.uncertainty_score,
        "Warnings": warnings,
    }
    write_json(draft.path("sidecar"), sidecar)


def register_to_template(job: Job, draft: Animal) -> None:
    register(
        load_brain(job.animal).stripped(),
        Template().t1,
        draft.path("to_template"),
        draft.path("from_template"),
    )


def label_tissues(job: Job, draft: Animal) -> None:
    head = load_head(job.animal)
    brain, grid = head.cropped(), head.t1
    anatomy = segment(brain, source_points(job.animal.path("from_template"), brain.t1), Template())
    save_probabilities(anatomy.posteriors, draft.path("posteriors"))
    grid.like(anatomy.aseg().resampled(grid, order=0).data.astype("u1")).save(draft.path("aseg"))


def assess(job: Job, draft: Animal) -> None:
    sidecar = read_json(job.animal.path("sidecar"))
    bias, doubt = sidecar["BiasField"], sidecar.get("MaskUncertainty")  # absent before version 0.3
    metrics = measure_quality(load_anatomy(job.animal), Volume.load(job.animal.path("t1")), bias)
    found = Gate.load(shipped_gate_path()).assess(metrics)
    record = {"Verdict": found.verdict, "Probabilities": found.probabilities, "Reasons": found.reasons}
    write_json(draft.path("quality"), record | {"MaskUncertainty": doubt, "Metrics": metrics})


def pass_gate(job: Job) -> None:
    quality = read_json(job.animal.path("quality"))
    finding = f"The quality gate expects {quality['Verdict']} surface errors for {job.animal.name}."
    finding = " ".join([finding, *quality["Reasons"]])
    if quality["Verdict"] == "large" and not job.ignore_gate:
        raise QualityGateError(f"{finding} See {job.animal.report}, or go on with --ignore-gate.")
    if quality["Verdict"] != "minimal":
        log.warning(finding)


def write_report(job: Job, draft: Animal) -> None:
    write_text(draft.report, render_report(job.animal, load_head(job.animal)))


def load_head(animal: Animal) -> Brain:
    """Module 1's results."""
    t1 = read_scans(animal.paths("t1"))[0].volume
    inside = read_mask(animal.path("mask"), t1)
    has_t2 = read_json(animal.path("sidecar"))["T2wRuns"]
    return Brain(t1, read_scans(animal.paths("t2"))[0].volume if has_t2 else None, inside)


def load_brain(animal: Animal) -> Brain:
    return load_head(animal).cropped()


def load_anatomy(animal: Animal) -> Anatomy:
    brain = load_brain(animal)
    in_template = source_points(animal.path("from_template"), brain.t1)
    return Anatomy(brain, in_template, load_probabilities(animal.path("posteriors")), Template())
