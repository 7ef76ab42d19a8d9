"""One step of a pipeline, which is redone when what it was made from has changed."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PREEMACS.engine.execution import JOB_MINUTES
from PREEMACS.engine.locks import writing
from PREEMACS.engine.record import Record
from PREEMACS.engine.task import Task
from PREEMACS.io.files import checksum
from PREEMACS.io.resources import is_shipped
from PREEMACS.version import __version__

PendingChecksums = Mapping[Path, str | None]  # those that files are about to have, or None if they are to go

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Needs:
    """What a stage asks of a scheduler. benchmarks/stage_cost.py measures it."""

    memory_gb: float = 1.5
    threads: int = 1  # the most that it can keep busy
    bytes_per_voxel: float = 0.0  # of the task's inputs, on top of `memory_gb`
    minutes: int = JOB_MINUTES

    def memory_gb_for(self, task: Task) -> float:
        return self.memory_gb + self.bytes_per_voxel * task.voxels / 1e9


@dataclass(frozen=True)
class Stage:
    """A step from files to files. Each callable takes the task, and `make` also a draft to write to."""

    name: str
    title: str
    make: Callable[[Any, Any], None]
    reads: Callable[[Any], dict[str, Path]]  # by role. A file may be absent.
    writes: Callable[[Any], Iterable[Path]] = lambda _: ()  # those that it must. It may write more.
    method: int = 1  # raised whenever its code or its shipped files would give other results
    module: int = 0  # the part of the pipeline by which commands ask for it
    needs: Needs = field(default_factory=Needs)
    options: tuple[str, ...] = ()  # those that change its results
    is_wanted: Callable[[Any], bool] = lambda _: True  # or it is passed over, unless it has results
    ignores: Callable[[Any], Iterable[str]] = lambda _: ()  # roles whose change alone redoes nothing
    outlasts: Callable[[Any], Iterable[str]] = lambda _: ()  # roles whose change redoes, but removes nothing
    add_outputs: Callable[[Any, Any], None] | None = None  # writes what an earlier release's results lack
    check: Callable[[Any], None] = lambda _: None  # may stop the run, also when the results are reused
    requires: Callable[[Any], None] = lambda _: None  # may stop it before earlier stages remove anything

    def applies_to(self, task: Task) -> bool:
        return self.is_wanted(task) or bool(Record(task.folder, self.name).outputs)

    def is_finished(self, task: Task) -> bool:
        """Return whether the stored results stand. They need only exist, so a changed one is kept."""
        record = Record(task.folder, self.name)
        stored = record.content
        return (
            bool(stored)
            and not (task.redo and (stored.get("Version") != __version__ or self.has_newer_method(task)))
            and all(stored.get("Options", {}).get(name) == task.options[name] for name in self.options)
            and all(path.exists() for path in record.outputs)
            and not self._changed_roles(task, {}) - {*self.ignores(task)}
        )

    def is_current(self, task: Task) -> bool:
        """Return whether the results stand, and nothing can be added to them."""
        return self.is_finished(task) and not (self.missing_outputs(task) and self.can_add_outputs(task))

    def has_newer_method(self, task: Task) -> bool:
        """Return whether the stored results came from an earlier method, or from other shipped files."""
        record = Record(task.folder, self.name)
        shipped = {role: p for role, p in self.reads(task).items() if is_shipped(p) and p.exists()}
        return bool(record.content) and (
            record.method < self.method
            or any(record.inputs[role] != checksum(shipped[role]) for role in record.shipped & {*shipped})
        )

    def missing_outputs(self, task: Task) -> list[Path]:
        """Return the outputs that the release which made the stored results did not write."""
        return sorted({*self.writes(task)} - {*Record(task.folder, self.name).outputs})

    def can_add_outputs(self, task: Task) -> bool:
        """Return whether missing outputs can be added. `make` serves only if it gives the same results."""
        return bool(self.add_outputs) and not (self.add_outputs is self.make and self.has_newer_method(task))

    def update(self, task: Task) -> None:
        """Make this stage's results unless they are current, and drop the later ones built on the old."""
        record = Record(task.folder, self.name)
        with writing(task.folder) as draft:
            task.take_in_edits()
            self.check(task)
            if self.is_current(task):
                return self.log_reuse()
            is_addition = self.is_finished(task)
            if not (is_addition or task.redo) and self.has_newer_method(task):
                log.warning(
                    '"%s" must be redone for %s, and so takes a newer method.', self.title, task.folder.name
                )
            log.debug(self.title, extra={"running": True})
            started, content = time.monotonic(), self._record_content(task)
            (self.add_outputs if is_addition and self.add_outputs else self.make)(task, task.draft(draft))
            seconds = round(time.monotonic() - started, 1)
            drafts = {
                task.folder.out / p.relative_to(draft): p for p in sorted(draft.rglob("*")) if p.is_file()
            }
            if is_addition:
                record.add(drafts)
            else:
                self._publish(task, drafts, content | {"Seconds": seconds})
        log.info("%-36s %4.0f s", self.title, seconds)

    def log_reuse(self) -> None:
        log.info("%-36s reused", self.title)

    def is_outdated(self, task: Task, pending: PendingChecksums) -> bool:
        """Return whether the subject's own files have changed. Another model redoes, but removes nothing."""
        own = task.folder.log.parent
        models = {role for role, path in self.reads(task).items() if own not in path.parents}
        return bool(self._changed_roles(task, pending) - models - {*self.outlasts(task)})

    def _changed_roles(self, task: Task, pending: PendingChecksums) -> set[str]:
        """Return the roles whose files differ from the recorded. Shipped ones count as part of the method."""
        record, paths = Record(task.folder, self.name), self.reads(task)
        used, results = record.inputs, task.folder.results
        unchanged = {role for role in record.shipped if role not in paths or is_shipped(paths[role])}
        if record.content.get("Version") != __version__:  # which may have read other results and models
            paths = {role: results / role for role in used} | paths
            unchanged |= {
                r for r, p in paths.items() if r not in used and (p.parent == results or is_shipped(p))
            }
        found = checksums({role: path for role, path in paths.items() if role not in unchanged}, pending)
        return {role for role in {*used, *found} - unchanged if used.get(role) != found.get(role)}

    def _record_content(self, task: Task) -> dict[str, Any]:
        paths = self.reads(task)
        return {
            "Version": __version__,
            "Method": self.method,
            "Options": task.options,
            "Inputs": checksums(paths, {}),
            "Shipped": [role for role, path in paths.items() if is_shipped(path)],
            "Files": {role: path.name for role, path in paths.items() if role != path.name},
        }

    def _publish(self, task: Task, drafts: dict[Path, Path], content: dict[str, Any]) -> None:
        if missing := {*self.writes(task)} - {*drafts}:
            raise RuntimeError(f"{min(missing).name} was not written")
        record, stages = Record(task.folder, self.name), task.stages(as_last_run=True)
        task.take_in_edits()  # one may have been saved meanwhile
        pending = dict.fromkeys(record.outputs) | {place: checksum(draft) for place, draft in drafts.items()}
        remove_outdated(task, list(stages.values())[list(stages).index(self.name) + 1 :], pending)
        record.move_in(drafts)
        task.note_results(list(drafts))
        record.finish(content)
        task.take_in_edits()


def by_name(*paths: Path) -> dict[str, Path]:
    """Give each file its name as its role."""
    return {path.name: path for path in paths}


def checksums(paths: Mapping[str, Path], pending: PendingChecksums) -> dict[str, str]:
    """Return, by role, the checksum of each file that is there or is about to be."""
    found = {
        role: pending[path] if path in pending else checksum(path) if path.exists() else None
        for role, path in paths.items()
    }
    return {role: digest for role, digest in found.items() if digest}


def remove_outdated(task: Task, stages: Iterable[Stage], pending: PendingChecksums) -> None:
    """Remove the results that were made from other files than those that are there or are about to be."""
    outdated = []
    for stage in stages:
        record = Record(task.folder, stage.name)
        if record.outputs and stage.is_outdated(task, pending):
            outdated.append(record)
            pending = {**pending, **dict.fromkeys(record.outputs)}
    for record in reversed(outdated):
        record.remove_results()
