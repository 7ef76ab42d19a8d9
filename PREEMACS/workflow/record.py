"""A stage's results in OUT, and the record of what they were made from."""

import errno
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PREEMACS.io.files import copy_file, read_json_or_nothing, write_json
from PREEMACS.io.layout import OutputPaths


@dataclass(frozen=True)
class Record:
    """It is written last and removed last, so a kill at any moment leaves no result unaccounted for."""

    animal: OutputPaths
    stage: str

    @property
    def path(self) -> Path:
        return self.animal.log / f"{self.stage}.json"

    @property
    def _unfinished(self) -> Path:
        """Lists the results that are being moved into place."""
        return self.animal.log / f"{self.stage}.unfinished.json"

    @property
    def content(self) -> dict[str, Any]:
        return read_json_or_nothing(self.path)

    @property
    def outputs(self) -> list[Path]:
        names = [
            Path(name)
            for path in (self.path, self._unfinished)
            for name in read_json_or_nothing(path).get("Outputs", [])
        ]
        # OUT may come from someone else.
        return [self.animal.out / name for name in names if not name.is_absolute() and ".." not in name.parts]

    def remove_results(self) -> None:
        for path in (*self.outputs, self.path, self._unfinished):
            path.unlink(missing_ok=True)

    def move_in(self, drafts: Mapping[Path, Path]) -> None:
        """Replace the results with drafts, which are keyed by their places."""
        self.remove_results()
        write_json(self._unfinished, {"Outputs": [p.relative_to(self.animal.out).as_posix() for p in drafts]})
        for place, draft in drafts.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.replace(place)
            except OSError as error:
                if error.errno != errno.EXDEV:  # a folder of OUT may be a link to another disk
                    raise
                copy_file(draft, place)

    def finish(self, content: Mapping[str, Any]) -> None:
        write_json(self._unfinished, {**content, **read_json_or_nothing(self._unfinished)})
        self._unfinished.replace(self.path)
