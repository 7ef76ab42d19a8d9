"""Files in `anat` that are copies of whichever source applies, such as an edit or else the automatic mask."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Entry, Record, Written, updating
from PREEMACS.outputs.state import SHOWN
from PREEMACS.system.files import copy_file


@dataclass(frozen=True)
class ShownCopy:
    """One such file. It has its own entry in the record, so a change redoes no stage that made a source."""

    animal: OutputPaths
    key: str
    sources: list[Path]

    @property
    def entry(self) -> str:
        return SHOWN + self.key

    def is_current(self, record: Record) -> bool:
        entry = record.stages.get(self.entry)
        return entry is not None and not (record.changed_inputs(entry) or record.damaged(self.entry))

    @contextmanager
    def replacing(self, sentence: str = "") -> Iterator[None]:
        """Record the file that the block writes."""
        inputs, path = Record.of(self.animal).checksums_now(self.sources), self.animal.path(self.key)
        yield
        with updating(self.animal) as record:
            record.stages[self.entry] = Entry(
                {self.animal.key(path): Written.of(path)}, inputs, sentence=sentence
            )


def aseg_copy(animal: OutputPaths) -> ShownCopy:
    return ShownCopy(animal, "aseg", [animal.presurf_aseg, animal.bounded_aseg])


def show_aseg(draft: OutputPaths) -> None:
    """Show the aseg that was redrawn from the surfaces while they stand, or else the tissue model's."""
    record, copy = Record.of(draft), aseg_copy(draft)
    made = [path for path in copy.sources if record.written(draft.key(path))]
    if made and not copy.is_current(record) and record.is_as_written(draft.key(made[-1])):
        with copy.replacing():
            copy_file(made[-1], draft.path("aseg"))
