"""Taking animals through their stages, so that the failure of one never stops another."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.io.files import read_json_or_nothing
from PREEMACS.threads import default_threads, limited_threads
from PREEMACS.workflow.chain import Chain, explained, report
from PREEMACS.workflow.edits import warn_of_unused_edits
from PREEMACS.workflow.execution import Execution
from PREEMACS.workflow.locks import running
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.stages import stages_of

MAX_ROUNDS = 3
Endings = dict[Job, PreemacsError | None]

log = logging.getLogger(__name__)


def process(jobs: Sequence[Job], names: tuple[str, ...], execution: Execution) -> Endings:
    """Bring the named stages and the report up to date, and return what stopped each animal."""
    if execution.scheduler:
        with _allow_many_locks():
            return _process_together(jobs, names, execution)
    endings: Endings = {}
    with limited_threads(execution.nprocs or default_threads()):
        for job in jobs:
            if len(jobs) > 1 or job.sessions:
                log.info(job.animal.name)
            endings |= _process_together([job], names, execution)
    return endings


def report_failure(job: Job, error: PreemacsError) -> None:
    """For an animal whose run never reached its report. Bad input leaves earlier results as they were."""
    animal = job.animal
    is_kept = isinstance(error, InputError) and animal.path("sidecar").exists()
    is_told = read_json_or_nothing(animal.failure).get("Message") == str(error)
    if not (animal.report.exists() and (is_kept or is_told or isinstance(error, QualityGateError))):
        with suppress(Exception), running(animal):  # the failure itself is what the user needs to see
            report(job, error)


def _process_together(jobs: Sequence[Job], names: tuple[str, ...], execution: Execution) -> Endings:
    endings: Endings = {}
    with ExitStack() as locks:
        for job in jobs:
            try:
                locks.enter_context(running(job.animal))
                warn_of_unused_edits(job.animal)
            except Exception as error:
                endings[job] = explained(error, job.animal, "Starting")
        chains = _planned([job for job in jobs if job not in endings], names, endings)
        for name in chains[0].reused if chains and len(jobs) == 1 else ():
            stages_of(jobs[0])[name].log_reuse()
        for _ in range(MAX_ROUNDS):
            if not (chains := [chain for chain in chains if chain.remaining]):
                break
            endings |= _run(chains, execution)
            # An edit that was saved meanwhile may have outdated what has just been made.
            chains = _planned([chain.job for chain in chains if not endings[chain.job]], names, endings)
        for job in (chain.job for chain in chains if chain.remaining):
            endings[job] = PreemacsError(
                f"The inputs of {job.animal.name} keep changing: repeat the command."
            )
    return endings


def _planned(jobs: Sequence[Job], names: tuple[str, ...], endings: Endings) -> list[Chain]:
    """What is left for each animal. What already stops one goes into `endings`."""
    chains = []
    for job in jobs:
        try:
            chains.append(Chain.of(job, names))
            endings[job] = chains[-1].stopped
        except Exception as error:
            endings[job] = explained(error, job.animal, "Starting")
    return chains


def _run(chains: list[Chain], execution: Execution) -> Endings:
    from PREEMACS.workflow.graph import run_chains  # a finished run needs no nipype

    endings: Endings = {}
    try:
        stops = run_chains(chains, execution)
    except OSError as error:
        return {chain.job: explained(error, chain.job.animal, "Starting") for chain in chains}
    for job, stopped in stops.items():
        if not isinstance(stopped, PreemacsError | None):
            raise stopped
        endings[job] = stopped
    return endings


@contextmanager
def _allow_many_locks() -> Iterator[None]:
    """Raise the limit on open files for a while, since each animal in a scheduler's queue keeps one."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
