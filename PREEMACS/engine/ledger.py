"""Telling whether the user has changed a file that we wrote, so that the change is never overwritten."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from PREEMACS.io.files import checksum, read_json_or_nothing, write_json

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ledger:
    """A JSON file with the checksums that some files had when we last left them, each under a key."""

    path: Path

    @property
    def entries(self) -> dict[str, str | None]:
        return read_json_or_nothing(self.path)

    def is_changed(self, key: str, file: Path | None) -> bool:
        """Return whether the file has appeared, gone or changed since it was noted."""
        return _checksum(file) != self.entries.get(key)

    def note(self, files: Mapping[str, Path | None]) -> None:
        """Note the files as they are now."""
        if (entries := self.entries | {key: _checksum(file) for key, file in files.items()}) != self.entries:
            write_json(self.path, entries)

    def make_way(self, file: Path, place: Path) -> None:
        """Move a file that is noted under its name to `place`, if the user has changed it."""
        if file.is_file() and self.is_changed(file.name, file):
            place.parent.mkdir(exist_ok=True)
            log.warning("%s was changed, so it is now %s.", file, file.replace(place))


def _checksum(file: Path | None) -> str | None:
    return checksum(file) if file and file.exists() else None
