"""The public functions. Heavy libraries load only once the arguments have been checked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError, combined
from PREEMACS.io.corrections import Corrections
from PREEMACS.io.layout import OutputPaths
from PREEMACS.workflow import results
from PREEMACS.workflow.engines import check_engine, with_engine
from PREEMACS.workflow.execution import Execution
from PREEMACS.workflow.jobs import PathLike, Paths, gate_file, later_jobs, model_folder, new_job
from PREEMACS.workflow.references import References, warn_of_missing_atlases
from PREEMACS.workflow.stage import Job

PREPROCESS = ("preprocess",)
QUALITY = ("register", "segment", "quality")
SURFACE = ("cortex", "spheres", "measure", "regions", "export")


def run(
    t1: Paths,
    t2: Paths | None = None,
    *,
    subject: str,
    out: PathLike,
    session: str | None = None,
    mask: PathLike | None = None,
    engine: str | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    sphinx: bool = False,
    orientation: str | None = None,
    flip_lr: bool = False,
    voxel_size: float | Sequence[float] | None = None,
    commissures: Sequence[float] | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
    longitudinal: bool | None = None,
    session_times: PathLike | None = None,
) -> results.SurfaceResult:
    """Run all three modules on one animal. Each of `t1` and `t2` is files, or folders of runs.

    `engine` is "native" or "freesurfer". Left out, it is the one last used for this animal, or "native".
    Raises InputError for unusable input, and QualityGateError when the gate expects large errors.
    """
    check_engine(engine)
    execution = Execution.checked(nprocs, work_dir, plugin, plugin_args)
    corrections = Corrections.checked(sphinx, orientation, flip_lr, voxel_size, commissures)
    animal = OutputPaths.named(Path(out), subject, session)
    job = new_job(
        animal, t1, t2, mask, corrections, ignore_gate, model_folder(mask_model), gate_file(gate_model)
    )
    references = References(template, atlas_dir, atlas)
    _execute(
        with_engine([job], engine),
        PREPROCESS + QUALITY + SURFACE,
        execution,
        references,
        longitudinal,
        session_times,
    )
    return results.surface_result(animal)


def preprocess(
    t1: Paths,
    t2: Paths | None = None,
    *,
    subject: str,
    out: PathLike,
    session: str | None = None,
    mask: PathLike | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    sphinx: bool = False,
    orientation: str | None = None,
    flip_lr: bool = False,
    voxel_size: float | Sequence[float] | None = None,
    commissures: Sequence[float] | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
) -> results.PreprocessResult:
    """Module 1: turn upright, correct, align, average and skull-strip one animal's scans.

    The gate's options change nothing here. Every module takes them, so that one set of options serves all.
    """
    execution = Execution.checked(nprocs, work_dir, plugin, plugin_args)
    corrections = Corrections.checked(sphinx, orientation, flip_lr, voxel_size, commissures)
    animal = OutputPaths.named(Path(out), subject, session)
    job = new_job(
        animal, t1, t2, mask, corrections, ignore_gate, model_folder(mask_model), gate_file(gate_model)
    )
    _execute([job], PREPROCESS, execution, References(template, atlas_dir, atlas))
    return results.preprocess_result(animal)


def assess_quality(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
) -> list[results.QualityResult]:
    """Module 2, on the given subjects or on all in `out`. A `large` verdict is returned, not raised."""
    execution = Execution.checked(nprocs, work_dir, plugin, plugin_args)
    jobs = later_jobs(out, subject, session, ignore_gate, mask_model, gate_model)
    _execute(
        [_sparing_surfaces(job) for job in jobs], QUALITY, execution, References(template, atlas_dir, atlas)
    )
    return [results.quality_result(job.animal) for job in jobs]


def reconstruct(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    engine: str | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
    longitudinal: bool | None = None,
    session_times: PathLike | None = None,
) -> list[results.SurfaceResult]:
    """Module 3, after Module 2 where the verdict is missing or stale.

    If some animals fail or are stopped by the gate, the others are finished before that is raised.
    """
    check_engine(engine)
    execution = Execution.checked(nprocs, work_dir, plugin, plugin_args)
    jobs = later_jobs(out, subject, session, ignore_gate, mask_model, gate_model)
    references = References(template, atlas_dir, atlas)
    _execute(with_engine(jobs, engine), QUALITY + SURFACE, execution, references, longitudinal, session_times)
    return [results.surface_result(job.animal) for job in jobs]


def _sparing_surfaces(job: Job) -> Job:
    """Those of an earlier version would go with the anatomy under them, and Module 2 makes no new ones."""
    return replace(job, kept=("register", "segment")) if job.animal.path("white", "L").exists() else job


def _execute(
    jobs: list[Job],
    stages: tuple[str, ...],
    execution: Execution,
    references: References,
    longitudinal: bool | None = None,
    session_times: PathLike | None = None,
) -> None:
    from PREEMACS.workflow.longitudinal import Longitudinal
    from PREEMACS.workflow.overview import refresh_overview
    from PREEMACS.workflow.runner import process, report_failure

    times = Path(session_times) if session_times else None
    sessions = Longitudinal.checked(longitudinal, times, jobs) if "cortex" in stages else None
    references.bring_into(jobs[0].animal.out, makes_regions="regions" in stages)
    each = partial(process, execution=execution)
    endings = sessions.run(jobs, stages, each) if sessions else each(jobs, stages)
    errors = {job: error for job, error in endings.items() if error}
    for job, error in errors.items():
        is_refusal = isinstance(error, InputError) and not job.animal.path("sidecar").exists()
        if not is_refusal:  # which leaves nothing
            report_failure(job, error)
    refresh_overview(jobs[0].animal.out)
    if "regions" in stages and None in endings.values():
        warn_of_missing_atlases(jobs[0].animal.out)
    if errors:
        raise combined(list(dict.fromkeys(errors.values())))
