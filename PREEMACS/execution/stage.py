"""One step of a task, which is redone when what it was made from has changed."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from PREEMACS.errors import InputError, PreemacsError
from PREEMACS.execution.locks import writing
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Entry, Record
from PREEMACS.outputs.state import OWN_RESULTS
from PREEMACS.system.files import checksum
from PREEMACS.system.resources import is_shipped
from PREEMACS.version import __version__

JOB_MINUTES = 60  # many times a whole native run, for slow nodes and many runs
RETAINED_GB = 0.3  # what earlier stages leave loaded in a subject's process

log = logging.getLogger(__name__)


class Task(Protocol):
    """What a command asks for one subject. It is hashable, and can be sent to another process."""

    @property
    def folder(self) -> OutputPaths: ...
    @property
    def redo(self) -> bool: ...
    @property
    def voxels(self) -> int: ...

    @property
    def latest(self) -> "Task":
        """The same task, seeing its draft if it has one."""

    @property
    def purpose(self) -> dict[str, Any]:
        """What a draft is made for. A command with another purpose does not go on from it."""

    @property
    def waits(self) -> bool:
        """Whether the command will come back to it, so that its draft stays a draft for now."""

    def stages(self, as_last_run: bool = False) -> dict[str, "Stage"]:
        """Return every stage in order, as this command would run it or as the stored results were made."""

    def start(self) -> None:
        """Get ready, once the subject is locked."""

    def take_in_edits(self) -> None:
        """Put the user's corrections in place of the results that they correct."""


Failures = dict[Any, PreemacsError | None]  # what stopped each task, if anything did


@dataclass(frozen=True)
class Needs:
    """What a stage asks of a machine. benchmarks/stage_cost.py measures it."""

    memory_gb: float = 1.5
    threads: int = 1  # the most that it can keep busy
    bytes_per_voxel: float = 0.0  # of the task's inputs, on top of `memory_gb`
    minutes: int = JOB_MINUTES

    @classmethod
    def of(cls, task: Task, names: Iterable[str]) -> "Needs":
        """Return what one process needs to take a task through the named stages."""
        stages = task.stages()
        each = [stages[name].needs for name in names] or [cls()]
        memory_gb = max(one.memory_gb + one.bytes_per_voxel * task.voxels / 1e9 for one in each)
        threads, minutes = max(one.threads for one in each), max(one.minutes for one in each)
        return cls(RETAINED_GB + memory_gb, threads, minutes=minutes)


@dataclass(frozen=True)
class Stage:
    """A step from files to files. Each callable takes the task, and `make` also the paths to write to."""

    name: str
    title: str
    make: Callable[[Any, Any], None]
    reads: Callable[[Any], Iterable[Path]]  # files of the output folder or of the product. One may be absent.
    writes: Callable[[Any], Iterable[Path]] = lambda _: ()  # those that it must. It may write more.
    method: int = 1  # raised whenever its code or its shipped files would give other results
    sentence: Callable[[Any], str] = lambda _: ""  # on what that method did, for the methods paragraph
    module: int = 0  # the part of the pipeline by which commands ask for it
    needs: Needs = field(default_factory=Needs)
    settings: Callable[[Any], dict[str, Any]] = lambda _: {}  # all else that its results rest on, as JSON
    ignores: Callable[[Any], Iterable[str]] = lambda _: ()  # settings whose change alone redoes nothing
    is_wanted: Callable[[Any], bool] = lambda _: True  # if not, it runs only to update results that it has
    add_outputs: Callable[[Any, Any], None] | None = None  # writes what the stored results lack
    check: Callable[[Any], None] = lambda _: None  # may stop the run, also when the results are reused
    requires: Callable[[Any], None] = lambda _: None  # may stop the run before earlier stages start

    def applies_to(self, task: Task) -> bool:
        return self.is_wanted(task) or self.name in Record.of(task.folder).stages

    def is_current(self, task: Task) -> bool:
        """Return whether the results stand, and nothing can be added to them."""
        return self.is_finished(task) and not (self.missing_outputs(task) and self.can_add_outputs(task))

    def is_finished(self, task: Task) -> bool:
        """Return whether the stored results are whole, and are what this command would ask for."""
        return self._is_asked_for(task) and not self.damaged_files(task)

    def damaged_files(self, task: Task) -> list[Path]:
        """Return the outputs to make again. Under an older method, only those that a stage reads count."""
        record = Record.of(task.folder)
        if (keys := record.damaged(self.name)) and self.has_newer_method(task):
            keys = record.damaged(self.name, only_read=True)
        return [*map(task.folder.finished.place, keys)]

    def has_newer_method(self, task: Task) -> bool:
        """Return whether the stored results came from an earlier method, or from other shipped files."""
        if not (entry := Record.of(task.folder).stages.get(self.name)):
            return False
        return entry.method < self.method or any(
            entry.shipped.get(name, now) != now for name, now in self._shipped(task).items()
        )

    def missing_outputs(self, task: Task) -> list[Path]:
        """Return the outputs that were not yet asked for when the stored results were made."""
        written = Record.of(task.folder).outputs
        return sorted(path for path in self.writes(task) if task.folder.key(path) not in written)

    def can_add_outputs(self, task: Task) -> bool:
        """Return whether missing outputs can be added. `make` serves only if it gives the same results."""
        return bool(self.add_outputs) and not (self.add_outputs is self.make and self.has_newer_method(task))

    def update(self, task: Task) -> None:
        """Make this stage's results in the draft, unless they are current. They replace none yet."""
        with writing(task.folder):
            task.take_in_edits()
            self.check(task.latest)
            if self.is_current(task.latest):
                return self.log_reuse()
            self._check_method(task.latest)
            log.debug(self.title, extra={"running": True})
            (draft := Draft(task.folder)).open(task.purpose)
            started, is_addition = time.monotonic(), self.is_finished(view := task.latest)
            with self._drafting(draft, view, is_addition) as staged:
                (self.add_outputs if is_addition and self.add_outputs else self.make)(view, staged)
            task.take_in_edits()  # one may have been saved meanwhile
            if not draft.replaces_results:
                draft.swap()
        log.info("%-36s %4.0f s", self.title, time.monotonic() - started)

    def log_reuse(self) -> None:
        log.info("%-36s reused", self.title)

    def _is_asked_for(self, task: Task) -> bool:
        """Return whether the stored results were made from the present inputs and settings."""
        record = Record.of(task.folder)
        if not (entry := record.stages.get(self.name)):
            return False
        if task.redo and (
            self.has_newer_method(task) or (self.missing_outputs(task) and not self.add_outputs)
        ):
            return False
        settings = self.settings(task)
        compared = {*settings, *entry.settings} - {*self.ignores(task)}
        # The stored method need not have read all the results that today's does.
        unrecorded = (
            k for k in self._inputs(task) if k not in entry.inputs and not k.startswith(OWN_RESULTS)
        )
        return (
            all(entry.settings.get(name) == settings.get(name) for name in compared)
            and not record.changed_inputs(entry)
            and not any(map(record.checksum_now, unrecorded))
        )

    def _check_method(self, task: Task) -> None:
        """Warn if redoing the stage brings in a newer method, and refuse if it would only mend a file."""
        if task.redo or self.is_finished(task) or not self.has_newer_method(task):
            return
        if self._is_asked_for(task):
            raise InputError(
                f"{self.damaged_files(task)[0]} is missing, damaged or changed, and only PREEMACS "
                f"{Record.of(task.folder).stages[self.name].version} can make it again: put it back from a "
                "backup, or add --redo to remake the results by today's methods."
            )
        log.warning('"%s" must be redone for %s, and so takes a newer method.', self.title, task.folder.name)

    @contextmanager
    def _drafting(self, draft: Draft, task: Task, is_addition: bool) -> Iterator[OutputPaths]:
        """Yield the paths to write to, and then put the new files and their entry in the draft."""
        started, record = time.monotonic(), Record.of(task.folder)
        inputs = {key: record.checksum_now(key) for key in self._inputs(task)}
        entry = Entry({}, inputs, self.settings(task), self._shipped(task), self.method, __version__)
        with draft.staging() as staged:
            yield staged
            due = () if is_addition else map(task.folder.key, self.writes(task))
            if missing := [path for path in map(staged.place, due) if not path.exists()]:
                raise RuntimeError(f"{min(missing).name} was not written")
            entry.outputs = draft.take(self.name, staged, is_addition)
        entry.sentence, entry.seconds = self.sentence(task), round(time.monotonic() - started, 1)
        if (stored := record.stages.get(self.name)) and is_addition:
            sentence = stored.sentence if self.has_newer_method(task) else entry.sentence
            entry = replace(stored, outputs=stored.outputs | entry.outputs, sentence=sentence)
        elif stored and stored.checksums == entry.checksums:  # so that a mended page is the same too
            entry.seconds = stored.seconds
        draft.put(self.name, entry)

    def _inputs(self, task: Task) -> list[str]:
        return [task.folder.key(path) for path in self.reads(task) if not is_shipped(path)]

    def _shipped(self, task: Task) -> dict[str, str]:
        return {path.name: checksum(path) for path in self.reads(task) if is_shipped(path) and path.exists()}
