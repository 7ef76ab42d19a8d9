"""Module 1 as a step from files to files."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.io.files import atomic, write_json
from PREEMACS.io.itk import write_affine
from PREEMACS.io.layout import OutputPaths
from PREEMACS.io.masks import Mask
from PREEMACS.io.scans import read_scans
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.header_fixes import axis_code
from PREEMACS.quality.metrics import bias_metrics, is_stripped
from PREEMACS.report import figures
from PREEMACS.workflow.stage import Job

if TYPE_CHECKING:
    from PREEMACS.preprocessing.pipeline import Preprocessed

log = logging.getLogger(__name__)


def preprocess(job: Job, draft: OutputPaths) -> None:
    t1, t2, mask = read_scans(job.t1), read_scans(job.t2), Mask.read(job.mask) if job.mask else None
    for note in job.left_out:
        log.warning(note)
    from PREEMACS.preprocessing.pipeline import preprocess_scans  # TensorFlow loads once the files are read

    result = preprocess_scans(t1, t2, mask, Template(), _mask_model(job), job.corrections)
    brain, sidecar = result.brain, _sidecar(result, job)
    if sidecar["Orientation"] != sidecar["HeaderOrientation"]:
        log.info(
            "The header's axes %s are taken as %s.", sidecar["HeaderOrientation"], sidecar["Orientation"]
        )
    for warning in result.warnings:
        log.warning(warning)
    brain.t1.save(draft.path("t1"))
    write_json(draft.path("sidecar"), sidecar)
    if brain.t2:
        brain.t2.save(draft.path("t2"))
        write_json(draft.path("t2_sidecar"), {"SkullStripped": is_stripped(brain.t2, brain.mask)})
    brain.t1.like(brain.mask).save(draft.path("mask"))
    _save_in_original_space(result, draft)
    _save_pictures(result, draft)


def _mask_model(job: Job) -> MaskModel:
    """The networks see every brain in the shipped template's frame, so another one only tells its size."""
    from PREEMACS.preprocessing.pose import relative_length

    model, template = MaskModel.read(job.mask_model), Template.used_in(job.animal.out)
    if job.mask_model or template.is_shipped:
        return model
    return model.for_brains(relative_length(template.mask, Template()), model.min_likeness)


def _save_pictures(result: "Preprocessed", draft: OutputPaths) -> None:
    brain, scan, outline = result.brain, result.first.volume, result.outline
    poses = {"pose_before": np.linalg.inv(result.first.header_fix), "pose_after": result.uprighting}
    drawn = {
        key: figures.pose(scan.moved(matrix), outline.mask.moved(matrix)) for key, matrix in poses.items()
    }
    drawn["bias"] = figures.bias(brain, result.bias)
    if outline.uncertainty:
        drawn["uncertainty"] = figures.uncertainty(brain, outline.uncertainty.moved(result.uprighting))
    for key, figure in drawn.items():
        with atomic(draft.picture(key)) as path:
            path.write_bytes(figures.as_jpeg(figure))
    with atomic(draft.picture("marker")) as path:
        figures.marker_view(scan.moved(result.uprighting), brain.t1.corners_mm().mean(0)).savefig(
            path, dpi=80
        )


def _save_in_original_space(result: "Preprocessed", draft: OutputPaths) -> None:
    first, outline = result.first, result.outline
    reference = {"SpatialReference": "orig", "ReferenceFile": first.path.name}
    first.save_mask(outline.mask_on(first.volume), draft.path("original_mask"))
    write_json(draft.path("original_mask_sidecar"), reference | {"Type": "Brain"})
    if outline.uncertainty:
        first.save_share(outline.uncertainty.resampled(first.volume).data, draft.path("mask_uncertainty"))
        write_json(draft.path("mask_uncertainty_sidecar"), reference)
    write_affine(draft.path("from_original"), np.linalg.inv(result.input_to_output))
    write_affine(draft.path("to_original"), result.input_to_output)


def _sidecar(result: "Preprocessed", job: Job) -> dict[str, Any]:
    first = result.first
    return {
        "SkullStripped": is_stripped(result.brain.t1, result.brain.mask),
        "InputToOutput": result.input_to_output.tolist(),
        "HeaderOrientation": axis_code(first.source.affine),
        "Orientation": axis_code(result.uprighting @ first.volume.affine),
        "TiltDegrees": round(result.outline.pose.moved(result.uprighting).tilt_degrees, 1),
        "T1wRuns": [scan.name for scan in result.t1_runs],
        "T2wRuns": [scan.name for scan in result.t2_runs],
        "BiasField": bias_metrics(result.bias),
        "MaskUncertainty": result.outline.uncertainty_score,
        "OwnMaskModel": bool(job.mask_model),
        "Warnings": [*job.left_out, *result.warnings],
    }
