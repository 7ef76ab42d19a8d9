"""The record of what was written in one place, and of what it was made from."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from filelock import FileLock

from PREEMACS.formats.integrity import is_broken
from PREEMACS.outputs.aside import set_aside
from PREEMACS.system.files import checksum, read_json_or_nothing, write_json

LEAVING = re.compile(r"^/|//|(^|/)\.\.(/|$)")  # OUT may come from someone else
CHANGED = "Not known to be as PREEMACS wrote it"
UNSAVED: dict[Path, dict[str, Any]] = {}  # the records of folders that could be migrated only in memory


class Home(Protocol):
    """The place that a record describes. A key names a file from there, so it holds in a copy too."""

    @property
    def out(self) -> Path: ...
    @property
    def name(self) -> str: ...
    @property
    def record_path(self) -> Path: ...
    def key(self, path: Path) -> str: ...
    def place(self, key: str) -> Path: ...
    def owner(self, key: str) -> "tuple[Home, str]": ...
    def is_read(self, key: str) -> bool: ...


class Written(NamedTuple):
    """The checksum, size and date of a written file. While the last two hold, it need not be read."""

    checksum: str
    size: int
    modified_ns: int
    is_surely_ours: bool = True  # a file that may be the user's is set aside, and never deleted

    @classmethod
    def of(cls, path: Path) -> "Written":
        found = path.stat()
        return cls(checksum(path), found.st_size, found.st_mtime_ns)


@dataclass
class Entry:
    """One stage's results. An input that was absent has None for its checksum."""

    outputs: dict[str, Written] = field(default_factory=dict)
    inputs: dict[str, str | None] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    shipped: dict[str, str] = field(default_factory=dict)  # the checksums of the product's own files
    method: int = 1
    version: str = ""
    sentence: str = ""  # for the methods paragraph
    seconds: float | None = None
    notice: str = ""  # the out-of-date notice that has since been put on its page

    @property
    def checksums(self) -> dict[str, str]:
        return {key: written.checksum for key, written in self.outputs.items()}

    def as_json(self) -> dict[str, Any]:
        outputs = {key: list(written) for key, written in self.outputs.items()}
        return {name.title(): value for name, value in (vars(self) | {"outputs": outputs}).items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Entry":
        entry = cls(**{name.lower(): value for name, value in stored.items()})
        entry.outputs = {key: Written(*values) for key, values in entry.outputs.items()}
        if any(map(LEAVING.search, (*entry.outputs, *entry.inputs))):
            raise ValueError("a key leads out of its folder")
        return entry


@dataclass
class Record:
    home: Home
    name: str  # the animal's name when the files were written
    stages: dict[str, Entry] = field(default_factory=dict)
    maps: dict[str, Entry] = field(default_factory=dict)  # the user's mapped data, by name
    notes: dict[str, Any] = field(default_factory=dict)  # facts that outlast the results
    has_read_outputs: bool = False  # whether any was read, as its size or date had changed
    _relatives: dict[Any, "Record"] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, home: Home) -> "Record":
        """Read a record. One that is missing or damaged vouches for no file."""
        stored = UNSAVED.get(home.record_path) or read_json_or_nothing(home.record_path)
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            stages, maps = (
                {name: Entry.from_json(entry) for name, entry in stored[part].items()}
                for part in ("Stages", "Maps")
            )
            return cls(home, stored["Name"], stages, maps, dict(stored["Notes"]))
        return cls(home, home.name)

    def as_json(self) -> dict[str, Any]:
        stages, maps = (
            {name: one.as_json() for name, one in part.items()} for part in (self.stages, self.maps)
        )
        return {"Name": self.name, "Notes": self.notes, "Stages": stages, "Maps": maps}

    def save(self) -> None:
        write_json(self.home.record_path, self.as_json())

    @property
    def failure(self) -> str | None:
        """Why the last command failed, if it did."""
        return self.notes.get("Failure")

    @property
    def outputs(self) -> dict[str, Written]:
        return {key: written for entry in self.stages.values() for key, written in entry.outputs.items()}

    @property
    def outdated_maps(self) -> list[str]:
        """The names of mapped data whose surfaces have been replaced, and not merely damaged."""
        made = {key: written.checksum for key, written in self.outputs.items()} if self.maps else {}
        return [name for name, one in self.maps.items() if not one.inputs.items() <= made.items()]

    def written(self, key: str) -> Written | None:
        entries = (*self.stages.values(), *self.maps.values())
        return next((entry.outputs[key] for entry in entries if key in entry.outputs), None)

    def checksum_now(self, key: str) -> str | None:
        """Return the checksum of a file as it is, or None if it is not there."""
        owner, own_key = self.home.owner(key)
        if owner is not self.home:
            if owner not in self._relatives:
                self._relatives[owner] = Record.of(owner)
            return self._relatives[owner].checksum_now(own_key)
        path, written = self.home.place(key), self.written(key)
        try:
            found = path.stat()
        except OSError:
            return None
        if written and (found.st_size, found.st_mtime_ns) == (written.size, written.modified_ns):
            return written.checksum
        self.has_read_outputs |= written is not None
        return checksum(path)

    def checksums_now(self, paths: Iterable[Path]) -> dict[str, str | None]:
        return {key: self.checksum_now(key) for key in map(self.home.key, paths)}

    def is_as_written(self, key: str) -> bool:
        return (written := self.written(key)) is not None and self.checksum_now(key) == written.checksum

    def is_damaged(self, key: str) -> bool:
        """Return whether an output must be made again. If nothing reads it, a user may change it."""
        if not (written := self.written(key)) or (now := self.checksum_now(key)) == written.checksum:
            return False
        return now is None or self.home.is_read(key) or is_broken(self.home.place(key), written.size)

    def damaged(self, stage: str, only_read: bool = False) -> list[str]:
        keys = self.stages[stage].outputs if stage in self.stages else ()
        return [key for key in keys if (self.home.is_read(key) or not only_read) and self.is_damaged(key)]

    def changed_inputs(self, entry: Entry) -> list[str]:
        return [key for key, used in entry.inputs.items() if self.checksum_now(key) != used]

    def clear(self, keys: Iterable[str], occasion: str | None = None) -> None:
        """Delete those files that are as we wrote them, and set aside the others."""
        foreign = []
        for key in keys:
            path, written = self.home.place(key), self.written(key)
            if written and written.is_surely_ours and path.is_file() and checksum(path) == written.checksum:
                path.unlink()
            else:
                foreign.append(path)
        set_aside(foreign, self.home.out, CHANGED, occasion)

    def note_dates(self) -> None:
        """Take the present dates of unchanged files, as after a copy, so that they are not read again."""
        for entry in self.stages.values():
            for key, written in entry.outputs.items():
                with suppress(OSError):
                    date = self.home.place(key).stat().st_mtime_ns
                    if date != written.modified_ns and self.is_as_written(key):
                        entry.outputs[key] = written._replace(modified_ns=date)


@contextmanager
def updating(home: Home) -> Iterator[Record]:
    """Yield the record while no other process can change it, and save it if it has been changed."""
    home.record_path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(home.record_path.with_name(".record.lock"), mode=0o666):
        before = repr((record := Record.of(home)).as_json())
        yield record
        if repr(record.as_json()) != before:
            record.save()


def note(home: Home, name: str, value: Any) -> None:
    """Store a note in the record, which outlasts the results. A value of None removes it."""
    if Record.of(home).notes.get(name) != value:
        with updating(home) as record:
            record.notes = {
                key: one for key, one in (record.notes | {name: value}).items() if one is not None
            }
