"""Module 1: from raw scans to an upright, corrected and averaged head with its brain mask."""

import logging
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.engine.record import Record
from PREEMACS.engine.stage import Needs, Stage, by_name, checksums
from PREEMACS.io.corrections import Corrections
from PREEMACS.io.files import atomic, write_json
from PREEMACS.io.itk import write_affine
from PREEMACS.io.layout import OutputPaths, scan_key
from PREEMACS.io.masks import Mask
from PREEMACS.io.resources import is_shipped
from PREEMACS.io.scan_formats import stored_parts
from PREEMACS.io.scans import read_scans
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.header_fixes import axis_code
from PREEMACS.preprocessing.pipeline import Preprocessed, preprocess_scans
from PREEMACS.preprocessing.pose import relative_length
from PREEMACS.quality.metrics import bias_metrics, is_stripped
from PREEMACS.report import figures
from PREEMACS.threads import in_threads
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.references import MASK_MODEL, kept_model

log = logging.getLogger(__name__)


def reads(job: Job) -> dict[str, Path]:
    groups = {"T1w": job.t1, "T2w": job.t2, "mask": (job.mask,) if job.mask else ()}
    parts = {kind: [part for path in paths for part in stored_parts(path)] for kind, paths in groups.items()}
    scans = {f"{kind}-{n}": path for kind, paths in parts.items() for n, path in enumerate(paths, 1)}
    template, own = Template.used_in(job.animal.out), _own_mask_model(job)
    size = [] if own or template.is_shipped else [template.t1_path]
    return scans | by_name(*MaskModel(own or Template().folder).files, *size)


def ignores(job: Job) -> Iterator[str]:
    """Yield the roles that differ only by an upgrade, or by a model that the command did not name."""
    record, model = Record(job.animal, "preprocess"), [path.name for path in MaskModel().files]
    if not job.mask_model:
        yield from model
        if _own_mask_model(job) or not record.shipped.issuperset(model):
            yield Template().t1_path.name  # which only the shipped model reads
    if record.method == 1:  # it sorted runs by name, and averaged those that are no repeats too
        found = checksums(reads(job), {})
        is_narrowed = any("filter" not in note for note in job.left_out)
        for kind in ("T1w-", "T2w-"):
            old, new = (
                {d for role, d in own.items() if role.startswith(kind)} for own in (record.inputs, found)
            )
            if new == old or (is_narrowed and set() < new < old):
                yield from (role for role in record.inputs if role.startswith(kind))


def make(job: Job, draft: OutputPaths) -> None:
    (t1, t2), mask = in_threads(read_scans, (job.t1, job.t2)), Mask.read(job.mask) if job.mask else None
    for note in job.left_out:
        log.warning(note)
    if not t1 and job.animal.path("t1").exists():
        log.warning("%s had a T1w, and is redone without it: give --t1 too to keep it.", job.animal.name)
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
    """Return the model. It sees brains in the shipped template's frame, so another gives only a size."""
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
    brain.scan.like(brain.mask).save(draft.path("mask"))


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


STAGE = Stage(
    "preprocess",
    "Pose, bias, alignment and mask",
    make,
    reads,
    writes=lambda job: job.animal.paths(
        scan_key(job.is_t2_only), "mask", "sidecar", "original_mask", "from_original", "to_original"
    ),
    method=4,
    module=1,
    needs=Needs(memory_gb=1.6, threads=2, bytes_per_voxel=25),
    options=tuple(field.name for field in fields(Corrections)),
    ignores=ignores,
)
