"""One step of a run, and the record in OUT that says whether it needs doing."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from PREEMACS.io.files import checksum, copy_file, read_json, write_json
from PREEMACS.io.layout import EDITABLE, Animal, describe_dataset
from PREEMACS.version import __version__

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """What a run was asked to do for one animal. Paths are absolute."""

    animal: Animal
    t1: tuple[Path, ...] = ()
    t2: tuple[Path, ...] = ()
    mask: Path | None = None
    ignore_gate: bool = False
    mask_model: Path | None = None


@dataclass(frozen=True)
class Stage:
    """`make(job, draft)` reads the job's animal and writes to a draft, which is published on success."""

    name: str
    title: str
    make: Callable[[Job, Animal], None]
    reads: Callable[[Job], dict[str, Path]]
    check: Callable[[Job], None] | None = None  # may stop the run, also when the results are reused

    def bring_up_to_date(self, job: Job, later: list["Stage"], scratch: Path) -> None:
        """Make this stage's results unless they are current, and drop the `later` ones built on the old."""
        from PREEMACS.workflow.edits import EditableMask, apply_edits  # too slow an import for --help

        apply_edits(job.animal)
        if self.check:
            self.check(job)
        animal, started = job.animal, time.monotonic()
        inputs = {role: checksum(path) for role, path in self.reads(job).items() if path.exists()}
        if self._is_current(animal, inputs):
            log.info("%-36s reused", self.title)
            return
        log.debug(self.title, extra={"running": True})
        with TemporaryDirectory(dir=scratch) as folder:
            draft = replace(animal, out=Path(folder))
            self.make(job, draft)
            apply_edits(animal)  # one may have been saved meanwhile
            for stage in reversed([self, *later]):
                stage._remove_results(animal)
            outputs = _publish(draft.out, animal.out)
        seconds = round(time.monotonic() - started, 1)
        for key in (key for key, stage in EDITABLE.items() if stage == self.name):
            EditableMask(animal, key).note_automatic()
        record = {"Version": __version__, "Inputs": inputs, "Outputs": outputs, "Seconds": seconds}
        write_json(self._record(animal), record)
        apply_edits(animal)
        log.info("%-36s %4.0f s", self.title, seconds)

    def _record(self, animal: Animal) -> Path:
        return animal.log / f"{self.name}.json"

    def _is_current(self, animal: Animal, inputs: dict[str, str]) -> bool:
        """Outputs need only exist, so a changed one is kept, and redoes the stages that read it."""
        if not self._record(animal).exists():
            return False
        record = read_json(self._record(animal))
        unchanged = record["Inputs"] == inputs and record["Version"] == __version__
        return unchanged and all((animal.out / name).exists() for name in record["Outputs"])

    def _remove_results(self, animal: Animal) -> None:
        if self._record(animal).exists():
            for name in read_json(self._record(animal))["Outputs"]:
                if (
                    not Path(name).is_absolute() and ".." not in Path(name).parts
                ):  # OUT may come from someone else
                    (animal.out / name).unlink(missing_ok=True)
            self._record(animal).unlink()


def _publish(draft: Path, out: Path) -> list[str]:
    names = sorted(path.relative_to(draft) for path in draft.rglob("*") if path.is_file())
    describe_dataset(out)
    for name in names:
        copy_file(draft / name, out / name)
    return [name.as_posix() for name in names]
