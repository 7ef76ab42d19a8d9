"""Carrying out a command on its animals, whether it names one or a whole study."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from PREEMACS.engine.execution import Execution
from PREEMACS.engine.locks import running
from PREEMACS.engine.plan import tell_of_newer_methods, write_report
from PREEMACS.engine.pool import concurrency
from PREEMACS.engine.runner import run_tasks
from PREEMACS.engine.task import Failures
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.io.files import read_json_or_nothing
from PREEMACS.spaces.space import named_spaces
from PREEMACS.threads import one_blas_thread
from PREEMACS.workflow.job import Job, with_lesion_mask
from PREEMACS.workflow.references import References, checked_gate, checked_mask_model, optional_path
from PREEMACS.workflow.surface_engines import check_engine, warn_of_untried_engine


@dataclass(frozen=True)
class Request:
    """The checked options that hold for all animals of a command."""

    execution: Execution
    references: References
    job_options: dict[str, Any]
    longitudinal: bool | None
    session_times: Path | None
    lesion_mask: Path | None

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> "Request":
        """Take them by name from a public function's arguments, among which some may be absent."""
        get = arguments.get
        check_engine(get("engine"))
        execution = Execution.checked(*map(get, ("nprocs", "work_dir", "plugin", "plugin_args", "memory_gb")))
        models = checked_mask_model(get("mask_model")), checked_gate(get("gate_model"))
        options = {name: arguments[name] for name in ("ignore_gate", "redo", "engine") if name in arguments}
        options |= {"mask_model": models[0], "gate_model": models[1]}
        spaces = named_spaces(get("output_spaces")), optional_path(get("spaces_dir"))
        references = References(get("template"), *models, get("atlas_dir"), get("atlas"), *spaces)
        times = optional_path(get("session_times"))
        return cls(execution, references, options, get("longitudinal"), times, get("lesion_mask"))


def process(
    out: Path, jobs: Sequence[Job], modules: Sequence[int], request: Request, bids_dir: Path | None = None
) -> Failures:
    """Run the modules on the animals, and return what stopped each, with any session that was drawn in."""
    from PREEMACS.atlases.atlas import AtlasStore  # these imports are too slow for --help
    from PREEMACS.atlases.stocking import warn_of_missing
    from PREEMACS.mapping.outputs import warn_of_outdated_maps
    from PREEMACS.workflow.overview import refresh_overview
    from PREEMACS.workflow.stages import stage_names

    jobs = with_lesion_mask(jobs, request.lesion_mask)
    jobs, sessions = [replace(job, **request.job_options) for job in jobs], None
    if 3 in modules:
        warn_of_untried_engine(jobs)
        was_longitudinal = any(job.animal.average.times.exists() for job in jobs)
        if request.longitudinal or request.session_times or was_longitudinal:
            from PREEMACS.workflow.sessions import Longitudinal

            sessions = Longitudinal.checked(request.longitudinal, request.session_times, jobs, bids_dir)
    with one_blas_thread():
        request.references.bring_into(out, makes_regions=3 in modules and bool(jobs))
        unmet = request.references.choose_spaces(out)
    execution, names = request.execution, stage_names(modules)
    if not execution.scheduler and concurrency(jobs, names, execution) > 1:
        execution = replace(execution, side_by_side=True)
    run = partial(run_tasks, execution=execution)
    failures = sessions.run(jobs, names, run) if sessions else run(jobs, names)
    for job, error in failures.items():
        if not error:
            tell_of_newer_methods(job)
            warn_of_outdated_maps(job.animal)
        # A refusal leaves nothing, unless it is in a study, which no one watches.
        elif bids_dir or not isinstance(error, InputError) or job.animal.path("sidecar").exists():
            report_failure(job, error)
    refresh_overview(out)
    if 3 in modules and None in failures.values():
        warn_of_missing(AtlasStore(out))
    return {job: error or unmet for job, error in failures.items()}


def report_failure(job: Job, error: PreemacsError) -> None:
    """Write the page of an animal whose run never reached it. Bad input leaves earlier results alone."""
    animal = job.animal
    is_kept = isinstance(error, InputError) and animal.path("sidecar").exists()
    is_told = read_json_or_nothing(animal.failure).get("Message") == str(error)
    if not (animal.report.exists() and (is_kept or is_told or isinstance(error, QualityGateError))):
        with suppress(Exception), running(animal):  # the failure itself is what the user needs to see
            write_report(job, error)
