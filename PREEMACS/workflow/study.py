"""Every animal of a BIDS dataset, and what became of each."""

import logging
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.io import bids
from PREEMACS.io.corrections import Corrections
from PREEMACS.io.dataset import check_format, describe_dataset
from PREEMACS.io.files import check_writable, write_table
from PREEMACS.io.layout import OutputPaths
from PREEMACS.workflow import api, results
from PREEMACS.workflow.engines import with_engine
from PREEMACS.workflow.execution import Execution
from PREEMACS.workflow.jobs import gate_file, model_folder, new_job
from PREEMACS.workflow.longitudinal import Longitudinal
from PREEMACS.workflow.overview import refresh_overview
from PREEMACS.workflow.pool import process_in_pool
from PREEMACS.workflow.references import References, warn_of_missing_atlases
from PREEMACS.workflow.runner import Endings, process, report_failure
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.study_corrections import merged_corrections, read_corrections

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    name: str
    error: PreemacsError | None
    reason: str
    is_filtered_out: bool = False

    @property
    def status(self) -> str:
        if self.is_filtered_out:
            return "left out"
        if isinstance(self.error, QualityGateError):
            return "stopped by the gate"
        return "failed" if self.error else "done"


def run_study(
    bids_dir: Path,
    out: Path,
    *,
    subjects: Sequence[str],
    sessions: Sequence[str],
    filter_file: Path | None,
    corrections: Corrections,
    corrections_table: Path | None,
    engine: str | None,
    ignore_gate: bool,
    mask_model: Path | None,
    gate_model: Path | None,
    execution: Execution,
    memory_gb: float | None,
    references: References,
    longitudinal: bool | None,
    session_times: Path | None,
) -> list[Outcome]:
    root, out = bids_dir.resolve(), out.resolve()
    if out == root or (root in out.parents and out.relative_to(root).parts[0].startswith("sub-")):
        raise InputError(
            f"{out} is part of the raw dataset: choose another OUT, such as {root}/derivatives/preemacs."
        )
    check_format(out)
    check_writable(out)
    models = model_folder(mask_model), gate_file(gate_model)
    found = bids.find_visits(root, subjects, sessions, bids.read_filters(filter_file))
    visits = [visit for visit in found if not visit.is_filtered_out]
    listed = read_corrections(corrections_table, root) if corrections_table else {}
    started: dict[str, Job | InputError] = {}
    for visit in visits:
        name = visit.name
        own = listed.get((visit.subject, None), {}) | listed.get((visit.subject, visit.session), {})
        try:
            if not visit.t1:
                raise InputError(f"{name} has no T1w scan in {root}: check its file names, and any filter.")
            animal, fixes = (
                OutputPaths.named(out, visit.subject, visit.session),
                merged_corrections(corrections, own),
            )
            new = new_job(animal, visit.t1, visit.t2, None, fixes, ignore_gate, *models)
            started[name] = replace(new, left_out=visit.left_out + new.left_out)
        except InputError as error:
            log.warning(error)
            started[name] = error
    jobs = with_engine([job for job in started.values() if isinstance(job, Job)], engine)
    started |= {job.animal.name: job for job in jobs}
    plan = Longitudinal.checked(longitudinal, session_times, jobs, root)
    references.bring_into(out, makes_regions=bool(jobs))
    stages = api.PREPROCESS + api.QUALITY + api.SURFACE
    endings = plan.run(jobs, stages, partial(_process, execution=execution, memory_gb=memory_gb))
    for job in endings:  # with the sessions that an average drew in
        started.setdefault(job.animal.name, job)
    if None in endings.values():
        warn_of_missing_atlases(out)
    outcomes = [
        _outcome(name, job, endings[job] if isinstance(job, Job) else job) for name, job in started.items()
    ]
    outcomes += [_filtered_out(visit) for visit in found if visit.is_filtered_out]
    with suppress(OSError):  # the table is printed too, and says so if the disk is full
        _save(outcomes, out)
    _write_pages(visits, outcomes, out)
    return outcomes


def listed_jobs(
    bids_dir: Path, out: Path, subjects: Sequence[str], sessions: Sequence[str], filter_file: Path | None
) -> list[Job]:
    """For a dry run, which reads no voxel."""
    visits = bids.find_visits(bids_dir.resolve(), subjects, sessions, bids.read_filters(filter_file))
    return [
        Job(OutputPaths.named(out, v.subject, v.session), v.t1, v.t2, left_out=v.left_out)
        for v in visits
        if v.t1
    ]


def _process(
    jobs: Sequence[Job], stages: tuple[str, ...], execution: Execution, memory_gb: float | None
) -> Endings:
    if execution.scheduler:
        return process(jobs, stages, execution)
    return process_in_pool(jobs, stages, execution, memory_gb)


def _outcome(name: str, job: Job | InputError, error: PreemacsError | None) -> Outcome:
    if error or not isinstance(job, Job):
        return Outcome(name, error, " ".join(str(error).split()))
    with suppress(OSError):
        verdict, warnings = results.quality_result(job.animal).verdict, job.animal.warnings
        return Outcome(name, None, " ".join([f"Expected surface error is {verdict}.", *warnings]))
    return Outcome(name, None, "Another command has since changed its results.")


def _filtered_out(visit: bids.Visit) -> Outcome:
    return Outcome(visit.name, None, " ".join(["No T1w passes the filter.", *visit.left_out]), True)


def _write_pages(visits: Sequence[bids.Visit], outcomes: Sequence[Outcome], out: Path) -> None:
    """No one watches a study run, so an animal that was refused or whose process died gets a page too."""
    for visit, outcome in zip(visits, outcomes, strict=False):
        if outcome.error:
            with suppress(InputError):  # its label cannot be part of a file's name
                report_failure(Job(OutputPaths.named(out, visit.subject, visit.session)), outcome.error)
    refresh_overview(out)


def _save(outcomes: list[Outcome], out: Path) -> None:
    """Under a new name, since other commands may be working in the same folder."""
    describe_dataset(out)
    path = out / "logs" / f"outcomes_{time.strftime('%Y%m%dT%H%M%S')}_{secrets.token_hex(2)}.tsv"
    write_table(path, [{"animal": one.name, "status": one.status, "reason": one.reason} for one in outcomes])
