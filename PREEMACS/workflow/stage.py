"""One step of a run, which is redone when what it was made from has changed."""

import json
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from PREEMACS.io.corrections import Corrections
from PREEMACS.io.dataset import describe_dataset
from PREEMACS.io.files import checksum
from PREEMACS.io.layout import EDITABLE, OutputPaths
from PREEMACS.version import __version__
from PREEMACS.workflow.execution import JOB_MINUTES
from PREEMACS.workflow.locks import writing
from PREEMACS.workflow.record import Record

Coming = Mapping[Path, str | None]  # the checksums that files are about to have, or None if they are to go

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """What a run was asked to do for one animal. Paths are absolute."""

    animal: OutputPaths
    t1: tuple[Path, ...] = ()
    t2: tuple[Path, ...] = ()
    mask: Path | None = None
    ignore_gate: bool = False
    mask_model: Path | None = None
    corrections: Corrections = field(default_factory=Corrections)
    voxels: int = 0  # in all its scans
    gate_model: Path | None = None
    kept: tuple[str, ...] = ()  # stages that a new version alone does not redo
    ignored_inputs: tuple[str, ...] = ()  # roles whose change alone redoes nothing
    sessions: tuple[OutputPaths, ...] = ()  # if `animal` is their average
    engine: str | None = None  # if the command names one
    left_out: tuple[str, ...] = ()  # a warning on each scan that was given or found, and is not used

    @property
    def options(self) -> dict[str, Any]:
        """As a record stores them."""
        return json.loads(json.dumps(asdict(self.corrections) | {"ignore_gate": self.ignore_gate}))


@dataclass(frozen=True)
class Needs:
    """What a stage asks of a scheduler. benchmarks/stage_cost.py measures it."""

    memory_gb: float = 1.0
    threads: int = 1  # the most that it can keep busy
    bytes_per_voxel: float = 0.0  # of the raw scans, on top of `memory_gb`
    minutes: int = JOB_MINUTES

    def memory_gb_for(self, job: Job) -> float:
        return self.memory_gb + self.bytes_per_voxel * job.voxels / 1e9


@dataclass(frozen=True)
class Stage:
    """`make(job, draft)` reads the job's animal and writes to a draft, which is published on success."""

    name: str
    title: str
    make: Callable[[Job, OutputPaths], None]
    reads: Callable[[Job], dict[str, Path]]
    needs: Needs = field(default_factory=Needs)
    options: tuple[str, ...] = ()  # those that change its results
    check: Callable[[Job], None] | None = None  # may stop the run, also when the results are reused
    requires: Callable[[], object] | None = None  # may stop it before the stages ahead remove anything

    def is_current(self, job: Job) -> bool:
        """Outputs need only exist, so a changed one is kept, and redoes the stages that read it."""
        from PREEMACS.workflow.edits import apply_edits  # too slow an import for --help

        apply_edits(job.animal)
        if self.check:
            self.check(job)
        record = Record(job.animal, self.name)
        stored, found = record.content, self.inputs(job, {})
        used = stored.get("Inputs", {})
        return (
            (stored.get("Version") == __version__ or self.name in job.kept)
            and all(stored.get("Options", {}).get(name) == job.options[name] for name in self.options)
            and all(path.exists() for path in record.outputs)
            and all(used.get(role) == found.get(role) for role in {*used, *found} - {*job.ignored_inputs})
        )

    def bring_up_to_date(self, job: Job, later: Sequence["Stage"]) -> None:
        """Make this stage's results unless they are current, and drop the `later` ones built on the old."""
        with writing(job.animal) as folder:
            if self.is_current(job):
                self.log_reuse()
                return
            log.debug(self.title, extra={"running": True})
            started, inputs = time.monotonic(), self.inputs(job, {})
            self.make(job, replace(job.animal, out=folder))
            seconds = round(time.monotonic() - started, 1)
            files = {role: path.name for role, path in self.reads(job).items() if role != path.name}
            content = {"Version": __version__, "Options": job.options, "Inputs": inputs, "Files": files}
            self._publish(job, folder, later, content | {"Seconds": seconds})
        log.info("%-36s %4.0f s", self.title, seconds)

    def log_reuse(self) -> None:
        log.info("%-36s reused", self.title)

    def inputs(self, job: Job, coming: Coming) -> dict[str, str]:
        found = {
            role: coming[path] if path in coming else checksum(path) if path.exists() else None
            for role, path in self.reads(job).items()
        }
        return {role: digest for role, digest in found.items() if digest}

    def is_outdated(self, job: Job, coming: Coming) -> bool:
        """By the animal's own files. Another model or template is a reason to redo, but not to remove."""
        folder = job.animal.anat.parent
        models = {role for role, path in self.reads(job).items() if folder not in path.parents}
        stored, found = Record(job.animal, self.name).content, self.inputs(job, coming)
        used = stored.get("Inputs", {})
        # An earlier version may have read less.
        roles = {*used, *found} if stored.get("Version", __version__) == __version__ else {*used}
        return any(used.get(role) != found.get(role) for role in roles - models)

    def _publish(self, job: Job, folder: Path, later: Sequence["Stage"], content: dict[str, Any]) -> None:
        from PREEMACS.workflow.edits import EditableMask, apply_edits

        animal, record = job.animal, Record(job.animal, self.name)
        drafts = {animal.out / p.relative_to(folder): p for p in sorted(folder.rglob("*")) if p.is_file()}
        describe_dataset(animal.out)
        apply_edits(animal)  # one may have been saved meanwhile
        remove_outdated(
            job, later, dict.fromkeys(record.outputs) | {p: checksum(d) for p, d in drafts.items()}
        )
        record.move_in(drafts)
        for key in (key for key, stage in EDITABLE.items() if stage == self.name):
            EditableMask(animal, key).note_automatic()
        record.finish(content)
        apply_edits(animal)


def remove_outdated(job: Job, stages: Sequence[Stage], coming: Coming) -> None:
    """Remove the results that were made from other files than those that are there or are coming."""
    outdated = []
    for stage in stages:
        record = Record(job.animal, stage.name)
        if record.outputs and stage.is_outdated(job, coming):
            outdated.append(record)
            coming = {**coming, **dict.fromkeys(record.outputs)}
    for record in reversed(outdated):
        record.remove_results()
