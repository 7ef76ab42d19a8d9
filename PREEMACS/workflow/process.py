"""Carrying out a command on its animals, whether it names one or a whole study."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.execution.locks import running
from PREEMACS.execution.plan import conclude, tell_of_newer_methods
from PREEMACS.execution.pool import concurrency
from PREEMACS.execution.runner import run_tasks
from PREEMACS.execution.stage import Failures
from PREEMACS.outputs.dataset import is_preprocessed
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.outputs.state import failed_checks
from PREEMACS.stages.given_scans import with_source
from PREEMACS.stages.surface_engines import warn_of_untried_engine
from PREEMACS.system.paths import optional_path
from PREEMACS.system.threads import one_blas_thread
from PREEMACS.workflow.job import PipelineJob, with_lesion_mask
from PREEMACS.workflow.settings import Settings

log = logging.getLogger(__name__)


def process(
    out: Path,
    jobs: Sequence[PipelineJob],
    modules: Sequence[int],
    settings: Settings,
    bids_dir: Path | None = None,
) -> Failures:
    """Run the modules on the animals, and on any session that shares an average. Return what stopped each."""
    from PREEMACS.references.store import ReferenceStore
    from PREEMACS.references.volume_atlases import warn_of_missing
    from PREEMACS.stages.shared_files import provide_shared_files
    from PREEMACS.workflow.overview import refresh_overview
    from PREEMACS.workflow.pipeline import stage_names

    jobs, refused = _settled(with_lesion_mask(jobs, settings.lesion_mask), settings)
    if refused and not jobs:  # before the folder's template or atlases can change
        return refused
    sessions = None
    if 3 in modules:
        warn_of_untried_engine(jobs)
        was_longitudinal = any(job.animal.times.exists() for job in jobs)
        if settings.longitudinal or settings.session_times or was_longitudinal:
            from PREEMACS.workflow.sessions import Longitudinal

            table = optional_path(settings.session_times)
            sessions = Longitudinal.checked(settings.longitudinal, table, jobs, bids_dir)
    execution, names = settings.execution, stage_names(modules)
    if not execution.scheduler and concurrency(jobs, names, execution) > 1:
        execution = replace(execution, side_by_side=True)
    run = partial(run_tasks, execution=execution)
    try:
        with one_blas_thread():
            settings.references.bring_into(out, makes_regions=3 in modules and bool(jobs))
            unmet = settings.references.choose_spaces(out)
        failures = sessions.run(jobs, names, run) if sessions else run(jobs, names)
        for job, error in failures.items():
            if not error:
                tell_of_newer_methods(job)
            # A refusal leaves nothing, unless it is in a study, which no one watches.
            elif bids_dir or not isinstance(error, InputError) or is_preprocessed(job.animal):
                report_failure(job, error)
    finally:  # also after Ctrl-C, since pages may have gone out of date
        refresh_overview(out)
    if 3 in modules and None in failures.values():
        provide_shared_files(out)
        warn_of_missing(ReferenceStore(out))
    checked = {*jobs} if 3 in modules else set()
    return refused | {
        job: error or unmet or (_stop_by_check(job) if job in checked else None)
        for job, error in failures.items()
    }


def _stop_by_check(job: PipelineJob) -> QualityGateError | None:
    """Return the stop that implausible surfaces cause. They are finished first, so that users can look."""
    if not (faults := failed_checks(job.animal)):
        return None
    finding = f"The surfaces of {job.animal.name} are implausible, so groups leave it out. {' '.join(faults)}"
    if job.ignore_gate:
        log.warning(finding)
        return None
    return QualityGateError(f"{finding} See {job.animal.report}: correct them, or go on with --ignore-gate.")


def _settled(jobs: Sequence[PipelineJob], settings: Settings) -> tuple[list[PipelineJob], Failures]:
    """Return the jobs with the command's options and their source, and those that are refused."""
    settled, refused = [], Failures()
    for job in jobs:
        asked = replace(
            job,
            engine=settings.engine,
            ignore_gate=settings.ignore_gate,
            redo=settings.redo,
            replaces=settings.replace,
            mask_model=settings.references.mask_model,
            gate_model=settings.references.gate_model,
        )
        try:
            settled.append(with_source(asked))
        except InputError as error:
            refused[job] = error
    return settled, refused


def report_failure(job: PipelineJob, error: PreemacsError) -> None:
    """Write the report of an animal that failed before it had one. Bad input leaves earlier results alone."""
    animal = job.animal
    is_kept = isinstance(error, InputError) and is_preprocessed(animal)
    if is_kept and FIRST_STAGE not in Record.of(animal).stages:
        return  # with its record lost, a new page would put all its files aside
    is_told = Record.of(animal).failure == str(error)
    if not (animal.report.exists() and (is_kept or is_told or isinstance(error, QualityGateError))):
        with suppress(Exception), running(animal):  # the failure itself is what the user needs to see
            conclude(replace(job, waits=False), error)
