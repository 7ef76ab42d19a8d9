"""A plain folder of results that each command writes anew, such as a group's."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from PREEMACS.outputs.record import Entry, Record, Written, updating
from PREEMACS.system.files import checksum, link_file

PAGE, RESULTS = "index.html", "results"


@dataclass(frozen=True)
class ResultFolder:
    out: Path  # where changed files are set aside
    path: Path
    name: str = ""

    @property
    def record_path(self) -> Path:
        return self.path / ".record.json"

    def key(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()

    def place(self, key: str) -> Path:
        return self.path / key

    def owner(self, key: str) -> tuple["ResultFolder", str]:
        return self, key

    def is_read(self, key: str) -> bool:
        return False

    @property
    def entry(self) -> Entry | None:
        return Record.of(self).stages.get(RESULTS)

    def provide(self, write: Callable[[Path], None], settings: dict[str, Any]) -> None:
        """Call `write` to fill the folder, unless it is whole and was made with these settings."""
        if not (self.entry and self.entry.settings == settings) or Record.of(self).damaged(RESULTS):
            with self.replacing(Entry(settings=settings)) as draft:
                write(draft)

    @contextmanager
    def replacing(self, entry: Entry | None = None) -> Iterator[Path]:
        """Yield an empty folder whose files, on success, replace those that we last wrote.

        A file that would be the same is left alone, and one that someone has changed is set aside.
        """
        self.path.mkdir(parents=True, exist_ok=True)
        with FileLock(self.path / ".lock", mode=0o666):
            shutil.rmtree(self.path / ".draft", ignore_errors=True)
            (draft := self.path / ".draft" / self.path.name).mkdir(parents=True)
            try:
                yield draft
                self._publish(draft, entry or Entry())
            finally:
                shutil.rmtree(draft.parent, ignore_errors=True)

    def _publish(self, draft: Path, entry: Entry) -> None:
        files = {path.relative_to(draft).as_posix(): path for path in draft.rglob("[!.]*") if path.is_file()}
        with updating(self) as record:
            before = record.stages[RESULTS].outputs if RESULTS in record.stages else {}
            new = {key: checksum(path) for key, path in files.items()}
            coming = [key for key in new if record.checksum_now(key) != new[key]]
            # The page goes first and comes last, so it never vouches for a mixture.
            record.clear(sorted({*(before.keys() - new.keys()), *coming}, key=lambda key: (key != PAGE, key)))
            for key in sorted(coming, key=lambda key: key == PAGE):
                link_file(files[key], self.place(key))
            found = {key: self.place(key).stat() for key in sorted(new)}
            entry.outputs = {
                key: Written(new[key], one.st_size, one.st_mtime_ns) for key, one in found.items()
            }
            record.stages[RESULTS] = entry
