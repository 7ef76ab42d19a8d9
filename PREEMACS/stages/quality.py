"""Image quality metrics, and the gate's verdict on them."""

import logging
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.contrast import lacks_bright_fluid
from PREEMACS.errors import QualityGateError
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.outputs.layout import ANATOMY, SCAN, OutputPaths
from PREEMACS.quality.gate import GATE_FILE, NO_FLUID_REASON, T2_ALONE_REASON, shipped_gate_path
from PREEMACS.quality.glossary import GATE_METRICS
from PREEMACS.quality.metrics import measure_quality
from PREEMACS.stages.job import Job
from PREEMACS.stages.models import GATE_MODEL, kept_model, model_digest, read_gate
from PREEMACS.surface.stored import load_anatomy
from PREEMACS.system.files import read_json, write_json
from PREEMACS.system.resources import is_shipped

log = logging.getLogger(__name__)


def reads(job: Job) -> list[Path]:
    return [
        *job.animal.paths(*ANATOMY, "sidecar"),
        boundary_weights(),
        *filter(is_shipped, [_gate_path(job)]),
    ]


def make(job: Job, draft: OutputPaths) -> None:
    sidecar = read_json(job.animal.path("sidecar"))
    bias, doubt = sidecar["BiasField"], sidecar["MaskUncertainty"]
    anatomy = load_anatomy(job.animal)
    metrics = measure_quality(anatomy, Volume.load(job.animal.path(SCAN)), bias)
    gate = read_gate(_gate_path(job))
    found, usable = gate.assess(metrics), gate.usable
    if job.animal.is_t2_only:
        doubts = [] if "T2w" in gate.scans else [T2_ALONE_REASON]
        if lacks_bright_fluid(anatomy.brain):
            doubts.append(NO_FLUID_REASON)
        if doubts:
            found = found.at_best_medium(*doubts)
        usable = {name: usable[name] for name in usable if name in GATE_METRICS}  # others differ in a T2w
    record: dict[str, Any] = {
        "Verdict": found.verdict,
        "Probabilities": found.probabilities,
        "Reasons": found.reasons,
    }
    record |= {"OwnGate": not is_shipped(_gate_path(job)), "MaskUncertainty": doubt, "Metrics": metrics}
    write_json(draft.path("quality"), record | {"GateMetrics": gate.features, "UsableRanges": usable})


def pass_gate(job: Job) -> None:
    verdict, finding = _gate_finding(job.animal)
    if verdict == "large" and not job.ignore_gate:
        raise QualityGateError(f"{finding} See {job.animal.finished.report}, or go on with --ignore-gate.")


def warn_of_verdict(animal: OutputPaths) -> None:
    verdict, finding = _gate_finding(animal)
    if verdict != "minimal":
        log.warning(finding)


def _gate_finding(animal: OutputPaths) -> tuple[str, str]:
    quality = read_json(animal.path("quality"))
    finding = f"The quality gate expects {quality['Verdict']} surface errors for {animal.name}."
    return quality["Verdict"], " ".join([finding, *quality["Reasons"]])


def _gate_path(job: Job) -> Path:
    kept = kept_model(job.animal.out, GATE_MODEL)
    return job.gate_model or (kept / GATE_FILE if kept else shipped_gate_path())


def sentence(job: Job) -> str:
    quality = read_json(job.animal.path("quality"))
    alone = " It read the T2-weighted image with its contrast inverted."
    return (
        "Image quality metrics after MRIQC (Esteban et al., 2017) and of the cortex were computed, and a "
        f"support vector machine{' trained for this study' if quality.get('OwnGate') else ''} "
        f"predicted {quality['Verdict']} surface error.{alone * job.animal.is_t2_only}"
    )


STAGE = Stage(
    "quality",
    "Quality metrics and gate",
    make,
    reads,
    writes=lambda job: job.animal.paths("quality"),
    method=3,
    sentence=sentence,
    module=2,
    needs=Needs(memory_gb=2.0, threads=2),
    settings=lambda job: {"Gate": model_digest([_gate_path(job)])},
    ignores=lambda job: () if job.gate_model else ["Gate"],
)
