"""The stages that one animal still needs, and what becomes of a failure in one of them."""

import errno
import shutil
import tempfile
import traceback
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.io.files import write_json, write_text
from PREEMACS.io.layout import OutputPaths
from PREEMACS.workflow.stage import Job, remove_outdated
from PREEMACS.workflow.stages import stages_last_run, stages_of

REPORT = "report"
NEARLY_FULL_BYTES = 50e6


@dataclass(frozen=True)
class Chain:
    job: Job
    reused: tuple[str, ...]
    remaining: tuple[str, ...]
    stopped: PreemacsError | None = None

    @classmethod
    def of(cls, job: Job, names: tuple[str, ...]) -> "Chain":
        """The named stages and the report, from the first that is not current."""
        for done, name in enumerate(names):
            try:
                if not stages_of(job)[name].is_current(job):
                    for required in filter(None, (stages_of(job)[one].requires for one in names[done:])):
                        required()
                    return cls(job, names[:done], (*names[done:], REPORT))
            except InputError:
                raise
            except PreemacsError as error:
                return cls(job, names[:done], () if _has_current_report(job) else (REPORT,), error)
        return cls(job, (*names, REPORT), ()) if _has_current_report(job) else cls(job, names, (REPORT,))


def attempt(job: Job, name: str, stopped: BaseException | None) -> BaseException | None:
    """Bring one stage up to date unless the animal has been stopped, and return what stops it now."""
    if stopped and (name != REPORT or isinstance(stopped, InputError | KeyboardInterrupt)):
        return stopped
    stages = stages_of(job)
    try:
        with threadpool_limits(1, "blas"):  # our products are small, and idle threads spin
            if name == REPORT:
                report(job, stopped)
            else:
                later = list(stages_last_run(job).values())[list(stages).index(name) + 1 :]
                stages[name].bring_up_to_date(job, later)
    except KeyboardInterrupt as error:
        return error
    except Exception as error:
        return stopped or explained(error, job.animal, f'"{stages[name].title}"')
    return stopped


def report(job: Job, stopped: BaseException | None) -> None:
    """The page shows how far the run came, and what stopped it."""
    stages = stages_last_run(job)
    remove_outdated(job, list(stages.values())[1:-1], {})  # an edit reaches further than this command
    if stopped and not isinstance(stopped, QualityGateError):
        write_json(job.animal.failure, {"Message": str(stopped)})
    else:
        job.animal.failure.unlink(missing_ok=True)
        job.animal.error_log.unlink(missing_ok=True)
    stages[REPORT].bring_up_to_date(job, [])


def explained(error: Exception, animal: OutputPaths, step: str) -> PreemacsError:
    """Any failure as one sentence. One that we did not foresee leaves its traceback in OUT."""
    if isinstance(error, PreemacsError):
        return error
    start = f"{step} failed for {animal.name}"
    if isinstance(error, MemoryError):
        return PreemacsError(f"{start}, for lack of memory: free some, and the same command resumes.")
    scratch = Path(tempfile.gettempdir()).resolve()
    if shutil.disk_usage(scratch).free < NEARLY_FULL_BYTES:  # ANTs does not say why it could not write
        return PreemacsError(
            f"{start}, as the disk of {scratch} is full: free space, and the same command resumes."
        )
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        where = error.filename or animal.out
        return PreemacsError(
            f"{start}, as the disk of {where} is full: free space, and the same command resumes."
        )
    with suppress(OSError):
        write_text(animal.error_log, "".join(traceback.format_exception(error)))
    cause = " ".join(str(error).split())[:200]
    return PreemacsError(f"{start} ({type(error).__name__}: {cause}): see {animal.error_log}.")


def _has_current_report(job: Job) -> bool:
    """One that tells of a failure is outdated by a command that meets none."""
    return stages_of(job)[REPORT].is_current(job) and not job.animal.failure.exists()
