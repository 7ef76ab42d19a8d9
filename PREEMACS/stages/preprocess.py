"""Module 1: from raw scans to an upright, corrected and averaged head with its brain mask."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.formats.itk import write_affine
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.source import FIRST_STAGE, NOT_COMPARED, Source
from PREEMACS.preprocessing.header_fixes import axis_code
from PREEMACS.preprocessing.pipeline import Preprocessed, preprocess_scans
from PREEMACS.preprocessing.pose import relative_length
from PREEMACS.quality.metrics import bias_metrics, is_stripped
from PREEMACS.report import figures
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import read_scans
from PREEMACS.stages.given_scans import with_stored_scans
from PREEMACS.stages.job import Job
from PREEMACS.stages.models import MASK_MODEL, kept_model, model_digest
from PREEMACS.system.files import atomic, checksum, read_json, write_json
from PREEMACS.system.resources import SHIPPED, is_shipped
from PREEMACS.system.threads import in_threads

TIMES = " \u00d7 "
BIAS_METHOD = "a B-spline field that minimizes the entropy of intensities at each depth in the brain"

log = logging.getLogger(__name__)


def reads(job: Job) -> list[Path]:
    return [] if _own_mask_model(job) else list(MaskModel().files)


def settings(job: Job) -> dict[str, Any]:
    """Return the scans and the mask model, and any lab's template, since that gives the expected size."""
    source = job.source or Source.stored(Record.of(job.animal))
    own, template = _own_mask_model(job), Template.used_in(job.animal.out)
    return (source.settings if source else {}) | {
        "MaskModel": model_digest(MaskModel(own).files) if own else SHIPPED,
        "Template": None if own or template.is_shipped else checksum(template.t1_path),
    }


def ignores(job: Job) -> Iterator[str]:
    """Yield the settings that redo nothing. The mask model counts only if it is named along with scans."""
    yield from NOT_COMPARED
    stored = Record.of(job.animal).stages[FIRST_STAGE].settings
    if not (job.source and job.mask_model):
        yield "MaskModel"
        if not job.source or _own_mask_model(job) or stored.get("MaskModel") != SHIPPED:
            yield "Template"


def make(job: Job, draft: OutputPaths) -> None:
    job = with_stored_scans(job)
    (t1, t2), mask = in_threads(read_scans, (job.t1, job.t2)), Mask.read(job.mask) if job.mask else None
    for note in job.left_out:
        log.warning(note)
    result = preprocess_scans(t1, t2, mask, Template(), _mask_model(job), job.corrections)
    sidecar = _sidecar(result, job)
    if sidecar["Orientation"] != sidecar["HeaderOrientation"]:
        log.info(
            "The header's axes %s are taken as %s.", sidecar["HeaderOrientation"], sidecar["Orientation"]
        )
    for warning in result.warnings:
        log.warning(warning)
    write_json(draft.path("sidecar"), sidecar)
    in_threads(lambda save: save(result, draft), (_save_pictures, _save_head, _save_in_original_space))


def _own_mask_model(job: Job) -> Path | None:
    folder = job.mask_model or kept_model(job.animal.out, MASK_MODEL)
    return None if folder and is_shipped(folder) else folder


def _mask_model(job: Job) -> MaskModel:
    """Return the mask model. It works in the shipped template's frame, and takes only a size from a lab's."""
    model, template = MaskModel.read(_own_mask_model(job)), Template.used_in(job.animal.out)
    if _own_mask_model(job) or template.is_shipped:
        return model
    return model.for_brains(relative_length(template.mask, Template()), model.min_likeness)


def _save_head(result: Preprocessed, draft: OutputPaths) -> None:
    brain = result.brain
    if brain.t1:
        brain.t1.save(draft.path("t1"))
    if brain.t2:
        brain.t2.save(draft.path("t2"))
        write_json(draft.path("t2_sidecar"), {"SkullStripped": is_stripped(brain.t2, brain.mask)})
    brain.scan.like(brain.mask).save(draft.automatic("mask"))


def _save_pictures(result: Preprocessed, draft: OutputPaths) -> None:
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
        figures.marker_view(scan.moved(result.uprighting), brain.scan.corners_mm().mean(0)).savefig(
            path, dpi=80
        )


def _save_in_original_space(result: Preprocessed, draft: OutputPaths) -> None:
    first, outline = result.first, result.outline
    reference = {"SpatialReference": "orig", "ReferenceFile": first.path.name}
    first.save_mask(outline.mask_on(first.volume), draft.path("original_mask"))
    write_json(draft.path("original_mask_sidecar"), reference | {"Type": "Brain"})
    if outline.uncertainty:
        first.save_share(outline.uncertainty.resampled(first.volume).data, draft.path("mask_uncertainty"))
        write_json(draft.path("mask_uncertainty_sidecar"), reference)
    write_affine(draft.path("from_original"), np.linalg.inv(result.input_to_output))
    write_affine(draft.path("to_original"), result.input_to_output)


def _sidecar(result: Preprocessed, job: Job) -> dict[str, Any]:
    first = result.first
    return {
        "SkullStripped": is_stripped(result.brain.scan, result.brain.mask),
        "InputToOutput": result.input_to_output.tolist(),
        "HeaderOrientation": axis_code(first.source.affine),
        "Orientation": axis_code(result.uprighting @ first.volume.affine),
        "TiltDegrees": round(result.outline.pose.moved(result.uprighting).tilt_degrees, 1),
        "T1wRuns": [scan.name for scan in result.t1_runs],
        "T2wRuns": [scan.name for scan in result.t2_runs],
        "BiasField": bias_metrics(result.bias),
        "MaskUncertainty": result.outline.uncertainty_score,
        "OwnMaskModel": bool(_own_mask_model(job)),
        "Warnings": [*job.left_out, *result.warnings],
    }


def sentence(job: Job, bias_method: str = BIAS_METHOD) -> str:
    sidecar = read_json(job.animal.path("sidecar"))
    source = job.source or Source.stored(Record.of(job.animal))
    runs, parts = {f"{kind}-weighted": len(sidecar[f"{kind}wRuns"]) for kind in ("T1", "T2")}, []
    if size := source and source.corrections["voxel_size"]:
        parts.append(f"The header's voxel size was corrected to {TIMES.join(map(str, size))} mm.")
    if np.linalg.det(sidecar["InputToOutput"]) < 0:
        parts.append("Left and right, which the header had swapped, were restored.")
    for is_second, (kind, count) in enumerate(pair for pair in runs.items() if pair[1]):
        start = f"The {count} {kind} runs were" if count > 1 else f"The {kind} scan was"
        bias = "likewise" if is_second else f"with {bias_method}"
        aligned = ", aligned rigidly" if count > 1 or is_second else ""
        target = " to the T1-weighted image" if is_second else ""
        averaged = ", averaged" if count > 1 else ""
        parts.append(
            f"{start} corrected for intensity bias {bias}{aligned}{target}{averaged} "
            "and placed on a 0.5 mm grid in the animal's own space."
        )
    if all(runs.values()):
        parts.append(
            "The remaining bias was estimated from the square root of the product of the two images "
            "(Rilling et al., 2012), and removed from both."
        )
    trained = " trained for this study" if sidecar.get("OwnMaskModel") else ""
    outlined = f"The brain was outlined by a convolutional network{trained}."
    return " ".join(
        [*parts, "A brain mask was supplied." if sidecar["MaskUncertainty"] is None else outlined]
    )


STAGE = Stage(
    FIRST_STAGE,
    "Pose, bias, alignment and mask",
    make,
    reads,
    writes=lambda job: [
        *job.animal.paths("sidecar", "original_mask", "from_original", "to_original"),
        job.animal.automatic("mask"),
    ],
    method=5,
    sentence=sentence,
    module=1,
    needs=Needs(memory_gb=1.6, threads=2, bytes_per_voxel=25),
    settings=settings,
    ignores=ignores,
)
