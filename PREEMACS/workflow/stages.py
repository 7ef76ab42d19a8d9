"""The stages in order, and the files that each one reads."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.atlases.atlas import AtlasStore
from PREEMACS.freesurfer.installation import stamp_path
from PREEMACS.freesurfer.steps import patch_files, shipped_tiff
from PREEMACS.io.corrections import Corrections
from PREEMACS.io.layout import MAPS, PICTURES, SIDES, AveragePaths, average_of
from PREEMACS.io.scan_formats import stored_parts
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.quality.gate import shipped_gate_path
from PREEMACS.workflow import (
    base_steps,
    export_step,
    freesurfer_step,
    measure_step,
    preprocess_step,
    region_step,
    report_step,
    surface_steps,
    volume_steps,
)
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.engines import FREESURFER, checked_freesurfer, engine_of
from PREEMACS.workflow.stage import Job, Needs, Stage

GATE_ROLE = "gate.json"

Reads = Callable[[Job], dict[str, Path]]


def _named(*paths: Path) -> dict[str, Path]:
    return {path.name: path for path in paths}


def _outputs(*keys: str, template: str | None = None, base: tuple[str, ...] = ()) -> Reads:
    """The animal's own files, one of the template's, and in a longitudinal run those of its average."""

    def reads(job: Job) -> dict[str, Path]:
        paths = job.animal.paths(*keys)
        if template:
            paths.append(getattr(Template.used_in(job.animal.out), template))
        if base and (average := average_of(job.animal)):
            paths += [average.placement(job.animal), *average.paths(*base)]
        return _named(*paths)

    return reads


def _quality_inputs(job: Job) -> dict[str, Path]:
    inputs = _outputs(*_ANATOMY, "sidecar")(job) | _named(boundary_weights())
    return inputs | {GATE_ROLE: job.gate_model or shipped_gate_path()}


def _region_inputs(job: Job) -> dict[str, Path]:
    base = ("t1", "from_template", *_CORTEX)
    inputs = _outputs("mask", *base, "ribbon", "myelin", "structure_table", template="t1_path", base=base)(
        job
    )
    return inputs | _named(*AtlasStore(job.animal.out).files)


def _report_inputs(job: Job) -> dict[str, Path]:
    shown = (
        *_BRAIN,
        *_CORTEX,
        "t2",
        "from_template",
        "inflated",
        "registered",
        "thickness_41k",
    )
    inputs = _outputs(*shown, "sidecar", "quality", "surface_quality")(job)
    tables = map(job.animal.region_table, job.animal.segmentations)
    return inputs | _named(
        job.animal.failure,
        job.animal.mask_check,
        job.animal.freesurfer_sidecar,
        *map(job.animal.picture, PICTURES),
        *tables,
    )


def _cortex_inputs(job: Job) -> dict[str, Path]:
    inputs = _outputs(*_ANATOMY, "t2", base=(*_ANATOMY, "t2", *_CORTEX))(job) | _named(boundary_weights())
    return inputs | _white_edit(job)


def _recon_all_inputs(job: Job) -> dict[str, Path]:
    inputs = _outputs(*_ANATOMY, "t2", template="folding_path")(job) | _named(stamp_path(), *patch_files())
    return inputs | _named(*map(shipped_tiff, SIDES)) | _white_edit(job)


def _white_edit(job: Job) -> dict[str, Path]:
    edit = job.animal.edit("white_mask")
    return {"white edit": edit, "drawn on": EditableMask(job.animal, "white_mask").drawn_on} if edit else {}


def _session_scans(job: Job) -> dict[str, Path]:
    scans = (path for session in job.sessions for path in session.paths(*_BRAIN, "t2"))
    return _named(*scans, Template.used_in(job.animal.out).t1_path)


def _session_measures(job: Job) -> dict[str, Path]:
    maps = (path for one in job.sessions for path in one.paths("thickness", "thickness_41k"))
    tables = (one.region_table(atlas) for one in job.sessions for atlas in one.segmentations)
    return _named(*maps, *tables, AveragePaths.of(job.animal).times, *job.animal.paths("white"))


def _change_report_inputs(job: Job) -> dict[str, Path]:
    base = AveragePaths.of(job.animal)
    return _named(*base.paths(*_BRAIN, *_CORTEX), base.change_sidecar, base.failure)


def _raw_scans(job: Job) -> dict[str, Path]:
    groups = {"T1w": job.t1, "T2w": job.t2, "mask": (job.mask,) if job.mask else ()}
    parts = {kind: [part for path in paths for part in stored_parts(path)] for kind, paths in groups.items()}
    scans = {f"{kind}-{n}": path for kind, paths in parts.items() for n, path in enumerate(paths, 1)}
    template = Template.used_in(job.animal.out)
    size = [] if job.mask_model or template.is_shipped else [template.t1_path]
    return scans | _named(*MaskModel(job.mask_model or Template().folder).files, *size)


_BRAIN = ("t1", "mask")
_ANATOMY = (*_BRAIN, "from_template", "posteriors")
_CORTEX = ("white", "pial", "cortex")
_SPHERES = ("inflated", "sphere", "registered", "sulc")
_MEASURES = (*MAPS, *(f"{name}_41k" for name in MAPS), "curv", "area", "lobes", "structure_table")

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
        _outputs(*_BRAIN, template="t1_path"),
        Needs(memory_gb=1.5),
    ),
    Stage(
        "segment",
        "Tissues and structures",
        volume_steps.label_tissues,
        _outputs(*_BRAIN, "from_template", template="priors_path"),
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
        _outputs("t1", "white", "from_template", template="folding_path", base=("sphere", "registered")),
        Needs(memory_gb=1.5, threads=2),
    ),
    Stage(
        "measure",
        "Thickness, myelin and volumes",
        measure_step.measure,
        _outputs(*_ANATOMY, "t2", *_CORTEX, "registered", template="lobes_path"),
        Needs(memory_gb=1.5),
    ),
    Stage("regions", "Atlas regions", region_step.label_regions, _region_inputs, Needs(memory_gb=1.5)),
    Stage(
        "export",
        "FreeSurfer and Workbench formats",
        export_step.export,
        _outputs(
            *_BRAIN,
            *_CORTEX,
            *_SPHERES,
            *_MEASURES,
            "from_template",
            "midthickness",
            "aseg",
            template="lobes_path",
        ),
        Needs(memory_gb=1.5),
    ),
)
_REPORT = Stage(
    "report", "Report", partial(report_step.write_report, _STEPS), _report_inputs, Needs(memory_gb=1.5)
)
STAGES = {stage.name: stage for stage in (*_STEPS, _REPORT)}
_FREESURFER_STEPS = {stage.name: stage for stage in _STEPS} | {
    "cortex": Stage(
        "cortex",
        "Surfaces and spheres by FreeSurfer",
        partial(freesurfer_step.run_recon_all, _recon_all_inputs),
        _recon_all_inputs,
        Needs(memory_gb=4.5, threads=4, minutes=24 * 60),  # not measured
        check=volume_steps.pass_gate,
        requires=checked_freesurfer,
    ),
    "spheres": Stage("spheres", "Inflated surfaces", surface_steps.inflate_surfaces, _outputs("white")),
}
FREESURFER_STAGES = _FREESURFER_STEPS | {
    "report": replace(_REPORT, make=partial(report_step.write_report, tuple(_FREESURFER_STEPS.values())))
}
# For the average of an animal's sessions. Its first stage has the name that mask edits look for.
BASE_STAGES = {
    stage.name: stage
    for stage in (
        Stage(
            "preprocess",
            "Average of the sessions",
            base_steps.average,
            _session_scans,
            Needs(memory_gb=2.5),
        ),
        STAGES["register"],
        STAGES["segment"],
        replace(STAGES["cortex"], check=None),
        STAGES["spheres"],
        Stage("change", "Change and rates", base_steps.measure_change, _session_measures),
        replace(_REPORT, make=base_steps.write_report, reads=_change_report_inputs),
    )
}


def stages_of(job: Job) -> dict[str, Stage]:
    if job.sessions:
        return BASE_STAGES
    return FREESURFER_STAGES if engine_of(job) == FREESURFER else STAGES


def stages_last_run(job: Job) -> dict[str, Stage]:
    """What is in OUT is judged by the engine that made it, so that the other's failure removes nothing."""
    return stages_of(replace(job, engine=None))
