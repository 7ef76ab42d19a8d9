"""The stages that one subject still needs, running them in this process, and what a failure leaves."""

import errno
import logging
import shutil
import tempfile
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

from PREEMACS.engine.stage import remove_outdated
from PREEMACS.engine.task import Folder, Task
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.io.files import write_json, write_text
from PREEMACS.memory import tidy_memory
from PREEMACS.threads import one_blas_thread, quick_turns

REPORT = "report"  # the last stage of every pipeline, which also runs after a failure
FAILURE, TRACEBACK = "failure.json", "error.txt"  # in the log folder
NEARLY_FULL_BYTES = 50e6

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The named stages and the report, parted at the first that is not current."""

    task: Task
    reused: tuple[str, ...]
    remaining: tuple[str, ...]
    stopped: PreemacsError | None = None  # by a stage's check

    @classmethod
    def of(cls, task: Task, names: tuple[str, ...]) -> "Plan":
        stages, done, stopped = task.stages(), 0, None
        names = tuple(name for name in names if stages[name].applies_to(task))
        try:
            for name in names:
                stages[name].check(task)
                if not stages[name].is_current(task):
                    for later in dropwhile(lambda one: stages[one].is_finished(task), names[done:]):
                        stages[later].requires(task)
                    return cls(task, names[:done], (*names[done:], REPORT))
                done += 1
        except InputError:
            raise
        except PreemacsError as error:
            stopped = error
        # A report that tells of a failure is outdated by a command that meets none.
        if stages[REPORT].is_current(task) and not (task.folder.log / FAILURE).exists():
            return cls(task, (*names[:done], REPORT), (), stopped)
        return cls(task, names[:done], (REPORT,), stopped)


def run_stages(task: Task, names: Sequence[str], stopped: PreemacsError | None) -> PreemacsError | None:
    """Update the stages until one fails, and then only the report. Return what stopped the subject."""
    for name in names:
        if stopped and (name != REPORT or isinstance(stopped, InputError)):
            continue
        stage = task.stages()[name]
        try:
            with tidy_memory(), one_blas_thread(), quick_turns():
                if name == REPORT:
                    write_report(task, stopped)
                else:
                    stage.update(task)
        except Exception as error:
            stopped = stopped or explained(error, task.folder, f'"{stage.title}"')
    return stopped


def write_report(task: Task, stopped: PreemacsError | None) -> None:
    """Update the page, which shows how far the run came and what stopped it."""
    _, *later, report = task.stages(as_last_run=True).values()
    remove_outdated(task, later, {})  # an edit reaches further than this command
    if stopped and not isinstance(stopped, QualityGateError):
        write_json(task.folder.log / FAILURE, {"Message": str(stopped)})
    else:
        for name in (FAILURE, TRACEBACK):
            (task.folder.log / name).unlink(missing_ok=True)
    report.update(task)


def tell_of_newer_methods(task: Task) -> None:
    """Say which of the stored results --redo would change or add to."""
    stages, name = task.stages(as_last_run=True).values(), task.folder.name
    if older := [f'"{stage.title}"' for stage in stages if stage.has_newer_method(task)]:
        remedy = "--redo remakes the stages of the command that it is given to."
        log.warning(f"A newer method exists for {', '.join(older)}. The results of {name} stay: {remedy}")
    for stage in (stage for stage in stages if not stage.can_add_outputs(task)):
        if (missing := stage.missing_outputs(task)) and stage.is_finished(task):
            log.warning(
                "%s cannot be added to the stored results of %s: it needs --redo.", missing[0].name, name
            )


def explained(error: Exception, folder: Folder, step: str) -> PreemacsError:
    """Turn any failure into one sentence. One that we did not foresee leaves its traceback in OUT."""
    if isinstance(error, PreemacsError):
        return error
    start, resumes = f"{step} failed for {folder.name}", "and the same command resumes."
    if isinstance(error, MemoryError):
        return PreemacsError(f"{start}, for lack of memory: free some, {resumes}")
    scratch = Path(tempfile.gettempdir()).resolve()
    if shutil.disk_usage(scratch).free < NEARLY_FULL_BYTES:  # some libraries do not say why they failed
        return PreemacsError(f"{start}, as the disk of {scratch} is full: free space, {resumes}")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return PreemacsError(
            f"{start}, as the disk of {error.filename or folder.out} is full: free space, {resumes}"
        )
    with suppress(OSError):
        write_text(folder.log / TRACEBACK, "".join(traceback.format_exception(error)))
    cause = " ".join(str(error).split())[:200]
    return PreemacsError(f"{start} ({type(error).__name__}: {cause}): see {folder.log / TRACEBACK}.")
