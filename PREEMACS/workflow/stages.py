"""The stages in order, and the files that each one reads."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.io.corrections import Corrections
from PREEMACS.io.layout import PICTURES
from PREEMACS.io.scan_files import stored_parts
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.quality.gate import shipped_gate_path
from PREEMACS.workflow import preprocess_step, report_step, surface_steps, volume_steps
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.stage import Job, Needs, Stage


def _outputs(*keys: str, shipped: Path | None = None) -> Callable[[Job], dict[str, Path]]:
    return lambda job: {path.name: path for path in [*job.animal.paths(*keys), shipped] if path}


def _quality_inputs(job: Job) -> dict[str, Path]:
    inputs = _outputs(*_ANATOMY, "sidecar", shipped=boundary_weights())(job)
    return inputs | {"gate.json": job.gate_model or shipped_gate_path()}


def _report_inputs(job: Job) -> dict[str, Path]:
    shown = (
        *_BRAIN,
        *_CORTEX,
        "t2",
        "from_template",
        "inflated",
        "registered",
        "thickness_41k",
        "lobe_table",
    )
    inputs = _outputs(*shown, "sidecar", "quality", "surface_quality")(job)
    return inputs | {path.name: path for path in (job.animal.failure, *map(job.animal.picture, PICTURES))}


def _cortex_inputs(job: Job) -> dict[str, Path]:
    inputs = _outputs(*_ANATOMY, "t2", shipped=boundary_weights())(job)
    if edit := job.animal.edit("white_mask"):
        inputs |= {"white edit": edit, "drawn on": EditableMask(job.animal, "white_mask").drawn_on}
    return inputs


def _raw_scans(job: Job) -> dict[str, Path]:
    groups = {"T1w": job.t1, "T2w": job.t2, "mask": (job.mask,) if job.mask else ()}
    parts = {kind: [part for path in paths for part in stored_parts(path)] for kind, paths in groups.items()}
    scans = {f"{kind}-{n}": path for kind, paths in parts.items() for n, path in enumerate(paths, 1)}
    return scans | {path.name: path for path in MaskModel(job.mask_model or _TEMPLATE.folder).files}


_TEMPLATE = Template()
_BRAIN = ("t1", "mask")
_ANATOMY = (*_BRAIN, "from_template", "posteriors")
_CORTEX = ("white", "pial", "cortex")
_SPHERES = ("inflated", "sphere", "registered", "sulc")
_MEASURES = ("thickness", "curv", "area", "lobes", "lobe_table")

_STEPS = (
    Stage(
        "preprocess",
        "Pose, bias, alignment and mask",
        preprocess_step.preprocess,
        _raw_scans,
        Needs(memory_gb=2.2, threads=2, bytes_per_voxel=25),
        options=tuple(field.name for field in fields(Corrections)),
    ),
    Stage(
        "register",
        "Registration to the template",
        volume_steps.register_to_template,
        _outputs(*_BRAIN, shipped=_TEMPLATE.t1_path),
        Needs(memory_gb=1.5),
    ),
    Stage(
        "segment",
        "Tissues and structures",
        volume_steps.label_tissues,
        _outputs(*_BRAIN, "from_template", shipped=_TEMPLATE.priors_path),
        Needs(memory_gb=2.5, threads=2),
    ),
    Stage(
        "quality",
        "Quality metrics and gate",
        volume_steps.assess,
        _quality_inputs,
        Needs(memory_gb=2.5),
    ),
    Stage(
        "cortex",
        "White and pial surfaces",
        surface_steps.place_surfaces,
        _cortex_inputs,
        Needs(memory_gb=4.5, threads=4),
        check=volume_steps.pass_gate,
    ),
    Stage(
        "spheres",
        "Spheres and their registration",
        surface_steps.map_spheres,
        _outputs("t1", "white", "from_template", shipped=_TEMPLATE.folding_path),
        Needs(memory_gb=1.5, threads=2),
    ),
    Stage(
        "measure",
        "Thickness, ribbon and lobes",
        surface_steps.measure,
        _outputs("t1", *_CORTEX, "registered", shipped=_TEMPLATE.lobes_path),
        Needs(memory_gb=1.5),
    ),
    Stage(
        "export",
        "FreeSurfer formats",
        surface_steps.export_freesurfer,
        _outputs(*_BRAIN, *_CORTEX, *_SPHERES, *_MEASURES, "midthickness", "aseg"),
        Needs(memory_gb=1.5),
    ),
)
_REPORT = Stage(
    "report", "Report", partial(report_step.write_report, _STEPS), _report_inputs, Needs(memory_gb=1.5)
)
STAGES = {stage.name: stage for stage in (*_STEPS, _REPORT)}
