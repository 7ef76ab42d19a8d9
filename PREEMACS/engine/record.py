"""A stage's results in OUT, and the record of what they were made from."""

import errno
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PREEMACS.engine.task import Folder
from PREEMACS.io.files import copy_file, read_json_or_nothing, write_json
from PREEMACS.io.resources import FIRST_SHIPPED

CLOCK_SLACK_SECONDS = 10  # a plain copy of the folder dates its files in any order

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    """One stage's JSON record. It is written last and removed last, so a kill leaves no result unlisted."""

    folder: Folder
    stage: str

    @property
    def path(self) -> Path:
        return self.folder.log / f"{self.stage}.json"

    @property
    def _unfinished(self) -> Path:
        """The file that lists the results while they are being moved into place."""
        return self.folder.log / f"{self.stage}.unfinished.json"

    @property
    def content(self) -> dict[str, Any]:
        return read_json_or_nothing(self.path)

    @property
    def method(self) -> int:
        return self.content.get("Method", 1)

    @property
    def inputs(self) -> dict[str, str]:
        return self.content.get("Inputs", {})

    @property
    def shipped(self) -> set[str]:
        """The roles whose files came with the product. Release 0.6.0 did not list them."""
        listed = self.content.get("Shipped", ())
        return {
            role for role, digest in self.inputs.items() if role in listed or digest.startswith(FIRST_SHIPPED)
        }

    @property
    def outputs(self) -> list[Path]:
        lists = (read_json_or_nothing(path).get("Outputs", []) for path in (self.path, self._unfinished))
        names = [Path(name) for names in lists for name in names]
        # OUT may come from someone else.
        return [self.folder.out / name for name in names if not name.is_absolute() and ".." not in name.parts]

    def remove_results(self) -> None:
        for path in (*self.outputs, self.path, self._unfinished):
            path.unlink(missing_ok=True)

    def move_in(self, drafts: Mapping[Path, Path]) -> None:
        """Replace the results with drafts, which are keyed by their places. `finish` must follow."""
        self.remove_results()
        write_json(self._unfinished, self._listed(drafts))
        _move(drafts)

    def finish(self, content: Mapping[str, Any]) -> None:
        write_json(self._unfinished, {**content, **read_json_or_nothing(self._unfinished)})
        self._unfinished.replace(self.path)

    def add(self, drafts: Mapping[Path, Path]) -> None:
        """Add drafts to finished results, which stay finished if this is interrupted."""
        for place in drafts:  # outputs have no checksums, so only its date shows that one was changed
            if place.exists() and place.stat().st_mtime > self.path.stat().st_mtime + CLOCK_SLACK_SECONDS:
                copy_file(place, kept := self.folder.log / "changed" / place.name)
                log.warning("%s is written anew. It may hold your changes, so it is kept as %s.", place, kept)
        _move(drafts)
        write_json(self.path, self.content | self._listed({*self.outputs, *drafts}))

    def _listed(self, paths: Iterable[Path]) -> dict[str, list[str]]:
        return {"Outputs": [path.relative_to(self.folder.out).as_posix() for path in sorted(paths)]}


def _move(drafts: Mapping[Path, Path]) -> None:
    for place, draft in drafts.items():
        place.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.replace(place)
        except OSError as error:
            if error.errno != errno.EXDEV:  # a folder of OUT may be a link to another disk
                raise
            copy_file(draft, place)
