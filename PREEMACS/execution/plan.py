"""The stages that one subject still needs, running them in this process, and what a failure leaves."""

import errno
import logging
import shutil
import tempfile
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import dropwhile, takewhile
from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.execution.locks import writing
from PREEMACS.execution.stage import Task
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record, note
from PREEMACS.outputs.state import REPORT, SHOWN, outdated_stages, strays
from PREEMACS.system.files import write_text
from PREEMACS.system.memory import tidy_memory
from PREEMACS.system.threads import one_blas_thread, quick_turns

TRACEBACK = "error.txt"  # in the log folder
NEARLY_FULL_BYTES = 50e6

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """A task's stages, split into those that are reused and those to run, from the first outdated one."""

    task: Task
    reused: tuple[str, ...]
    remaining: tuple[str, ...]
    stopped: PreemacsError | None = None  # by a stage's check

    @classmethod
    def of(cls, task: Task, names: tuple[str, ...]) -> "Plan":
        view, done, stopped = task.latest, 0, None
        stages = view.stages()
        earlier = takewhile(lambda name: name != names[0], stages) if names else ()
        names = (*(name for name in earlier if stages[name].damaged_files(view)), *names)
        names = tuple(name for name in names if stages[name].applies_to(view))
        try:
            for name in names:
                stages[name].check(view)
                if not stages[name].is_current(view):
                    for later in dropwhile(lambda one: stages[one].is_finished(view), names[done:]):
                        stages[later].requires(view)
                    return cls(task, names[:done], (*names[done:], REPORT))
                done += 1
        except InputError:
            raise
        except PreemacsError as error:
            stopped = error
        if task.waits and not stopped:
            return cls(task, names, ())
        if _is_concluded(task) and stages[REPORT].is_current(view):
            return cls(task, (*names[:done], REPORT), (), stopped)
        return cls(task, names[:done], (REPORT,), stopped)

    def after(self, module: int) -> "Plan":
        """Run the next stages, up to the first of a later module, and return what then remains."""
        stages = self.task.latest.stages()
        due = tuple(takewhile(lambda name: stages[name].module <= module, self.remaining))
        stopped = run_stages(self.task, due, self.stopped)
        return replace(self, remaining=self.remaining[len(due) :], stopped=stopped)


def _is_concluded(task: Task) -> bool:
    record = Record.of(task.folder)
    is_damaged = any(stage.damaged_files(task) for stage in task.stages(as_last_run=True).values())
    is_damaged |= any(record.damaged(name) for name in record.stages if name.startswith(SHOWN))
    return not (
        Draft(task.folder).exists or record.failure or is_damaged or strays(record) or outdated_stages(record)
    )


def run_stages(task: Task, names: Sequence[str], stopped: PreemacsError | None) -> PreemacsError | None:
    """Update the stages until one fails, and then only the report. Return what stopped the subject."""
    for name in names:
        if stopped and (name != REPORT or isinstance(stopped, InputError)):
            continue
        stage = task.latest.stages()[name]
        try:
            with tidy_memory(), one_blas_thread(), quick_turns():
                if name != REPORT:
                    stage.update(task)
                elif stopped or not outdated_stages(Record.of(task.folder.latest)) & {*names} - {REPORT}:
                    conclude(task, stopped)  # or else an edit has come meanwhile, and another round follows
        except Exception as error:
            stopped = stopped or explained(error, task.folder, f'"{stage.title}"')
    return stopped


def conclude(task: Task, stopped: PreemacsError | None) -> None:
    """Write the page, and put the draft in place. After a failure, the finished results stay as they are."""
    if task.waits and not stopped:
        return
    draft, failure = Draft(task.folder), None if isinstance(stopped, QualityGateError) else stopped
    note(task.folder, "Failure", failure and str(failure))
    *stages, report = task.latest.stages(as_last_run=True).values()
    if not failure:
        (task.folder.log / TRACEBACK).unlink(missing_ok=True)
    elif draft.replaces_results or outdated_stages(Record.of(task.folder.latest)) - {REPORT}:
        return
    with writing(task.folder):
        draft.open(task.purpose)
        draft.drop_outdated()  # an edit reaches further than this command
    for stage in stages:
        if not failure and stage.damaged_files(task.latest):
            replace(stage, check=lambda _: None).update(task)
    report.update(task)
    with writing(task.folder):
        draft.swap(task.redo)
        draft.discard()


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


def explained(error: Exception, folder: OutputPaths, step: str) -> PreemacsError:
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
