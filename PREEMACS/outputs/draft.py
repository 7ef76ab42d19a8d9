"""The draft of an animal's results, and the swap by which it takes the place of the finished ones.

A draft starts as links to the finished files, and has a record of its own. So it survives a kill.
"""

import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from PREEMACS.outputs.aside import copy_aside, new_occasion, set_aside
from PREEMACS.outputs.dataset import describe_dataset
from PREEMACS.outputs.layout import SET_ASIDE, OutputPaths
from PREEMACS.outputs.record import Entry, Record, Written, updating
from PREEMACS.outputs.source import Source
from PREEMACS.outputs.state import REPORT, SHOWN, outdated_stages, strays, swap_mark
from PREEMACS.system.files import link_file, write_text

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Draft:
    """An animal's draft, which only the holder of the animal's lock may change."""

    finished: OutputPaths

    @property
    def paths(self) -> OutputPaths:
        return self.finished.draft

    @property
    def folder(self) -> Path:
        return self.paths.log.parent

    @property
    def exists(self) -> bool:
        return self.paths.record_path.exists()

    @property
    def has_own_edits(self) -> bool:
        return (self.folder / "edits").exists()

    @property
    def replaces_results(self) -> bool:
        """Whether the draft does more than add to the finished results, or mend them."""
        old, new = Record.of(self.finished), Record.of(self.finished.latest).stages
        return (self.exists and self.has_own_edits) or any(
            name not in new or _made(new[name]) != _made(entry) for name, entry in _results(old).items()
        )

    def open(self, purpose: Mapping[str, Any], with_own_edits: bool = False) -> None:
        """Start from the finished results, unless there is a draft already."""
        if self.exists:
            return
        self.discard()
        old = Record.of(self.finished)
        for key in old.outputs:
            if (path := self.finished.place(key)).is_file():
                link_file(path, self.paths.place(key))
        if with_own_edits:
            (self.folder / "edits").mkdir(parents=True)
        Record(self.paths, old.name, old.stages, notes={"Purpose": purpose}).save()

    def resume(self, purpose: Mapping[str, Any]) -> None:
        """Keep what an interrupted command has built, but only if it was asked for the same."""
        record = Record.of(self.paths)
        if (earlier := record.notes.get("Purpose", {})) != purpose:
            if earlier.get("Scans") and self.replaces_results:
                log.warning("An unfinished run of %s from other scans or options is given up.", record.name)
            return self.discard()
        known = {self.paths.record_path, *map(self.paths.place, record.outputs)}
        for path in {*self.paths.anat.glob("[!.]*"), *self.paths.log.glob("[!.]*")} - known:
            path.unlink()

    def discard(self) -> None:
        self.paths.record_path.unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    @contextmanager
    def staging(self) -> Iterator[OutputPaths]:
        """Yield empty paths for one stage to write to."""
        root = self.folder / ".stage"
        shutil.rmtree(root, ignore_errors=True)
        try:
            yield replace(self.paths, root=root)
        finally:
            shutil.rmtree(root, ignore_errors=True)

    def take(self, stage: str, staged: OutputPaths, is_addition: bool) -> dict[str, Written]:
        """Move a stage's new files in, and return them. They count once its entry is `put`."""
        assert staged.root
        files = {staged.key(path): path for path in sorted(staged.root.rglob("[!.]*")) if path.is_file()}
        rivals = {
            name for name, entry in Record.of(self.paths).stages.items() if entry.outputs.keys() & files
        }
        self.drop(rivals - {stage} if is_addition else rivals | {stage})
        for key, path in files.items():
            (place := self.paths.place(key)).parent.mkdir(parents=True, exist_ok=True)
            path.replace(place)
        return {key: Written.of(self.paths.place(key)) for key in files}

    def put(self, stage: str, entry: Entry) -> None:
        with updating(self.paths) as record:
            record.stages[stage] = entry

    def drop(self, stages: Iterable[str]) -> None:
        with updating(self.paths) as record:
            entries = [record.stages.pop(name) for name in stages if name in record.stages]
        for key in (key for entry in entries for key in entry.outputs):
            self.paths.place(key).unlink(missing_ok=True)

    def drop_outdated(self) -> None:
        """Drop the results that were made from other files of the animal than those in the draft."""
        self.drop(outdated_stages(Record.of(self.paths)) - {REPORT})  # the next page reuses its pictures

    def swap(self, is_redo: bool = False) -> None:
        """Replace the finished results by the draft. Set them aside if they could not be made again."""
        old, new, occasion = Record.of(self.finished), Record.of(self.paths), new_occasion()
        if why := _reason_to_keep(old, new, is_redo, self.has_own_edits):
            own = *map(self.finished.place, old.outputs), *self.finished.edits.rglob("*")
            copy_aside([self.finished.record_path, *own], self.finished.out, occasion)
            folder = self.finished.out / SET_ASIDE / occasion
            log.warning("The earlier results of %s are kept in %s, since %s.", old.name, folder, why)
        describe_dataset(self.finished.out)
        try:
            write_text(swap_mark(self.finished), occasion)
        finally:
            self.finish_swap()

    def finish_swap(self) -> None:
        """Carry a swap through that has begun, in this process or in one that was killed."""
        try:
            self._swap_files()
        except KeyboardInterrupt:
            self._swap_files()
            raise

    def _swap_files(self) -> None:
        """Remove the old files, and only then link the new ones. Each step is safe to repeat."""
        if not swap_mark(animal := self.finished).exists():
            return
        new = Record.of(self.paths)
        with updating(animal) as old:
            occasion, before, after = swap_mark(animal).read_text(), old.outputs, new.outputs
            due = [key for key in after if before.get(key) != after[key] or old.is_damaged(key)]
            coming = [
                key for key in due if old.checksum_now(key) != after[key].checksum and new.is_as_written(key)
            ]
            leaving = before.keys() - after.keys()
            unmade = {*(key for key in leaving if not key.startswith("log/")), *strays(old)} - after.keys()
            set_aside(map(animal.place, sorted(unmade)), animal.out, "Not among the new results", occasion)
            old.clear([*leaving, *coming], occasion)
            if self.has_own_edits:
                set_aside(
                    [animal.edits], animal.out, "Drawn before the scan was replaced or turned", occasion
                )
                shutil.move(self.paths.edits, animal.edits)
            for key in coming:
                link_file(self.paths.place(key), animal.place(key))
            old.stages = new.stages
            old.note_dates()
            set_aside_outdated_maps(old, occasion)
        swap_mark(animal).unlink(missing_ok=True)


def set_aside_outdated_maps(record: Record, occasion: str | None = None) -> None:
    """Take the user's mapped data out of a record that is being updated, if their surfaces are gone."""
    for name in record.outdated_maps:
        why = f"Repeat `preemacs map` for {name}, which rests on earlier surfaces of {record.name}"
        set_aside(map(record.home.place, record.maps.pop(name).outputs), record.home.out, why, occasion)


def _results(record: Record) -> dict[str, Entry]:
    """Return a record's entries, without the report and those that only copy a file."""
    return {name: one for name, one in record.stages.items() if name != REPORT and not name.startswith(SHOWN)}


def _made(entry: Entry) -> tuple[object, ...]:
    return entry.checksums, entry.inputs, entry.settings, entry.method


def _reason_to_keep(old: Record, new: Record, is_redo: bool, has_own_edits: bool) -> str | None:
    earlier, later, results = Source.stored(old), Source.stored(new), _results(old)
    if (has_own_edits and results) or (earlier and later and any(earlier.losses(later))):
        return "they were made from other scans or options"
    if results.keys() - new.stages.keys():
        return "not all of them have been made again"
    has_new_method = any(
        (entry.method, entry.shipped) != (new.stages[name].method, new.stages[name].shipped)
        for name, entry in results.items()
    )
    return "they were made by another method" if has_new_method and not is_redo else None
