"""The standard spaces that an output folder uses."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.fetching import check_folder, contents
from PREEMACS.references.published import Published, needs
from PREEMACS.references.space import STANDARD, Space
from PREEMACS.system.files import atomic, write_json


@dataclass(frozen=True)
class SpaceStore:
    """An output folder's own copies of the published files, so that later commands need no network."""

    out: Path

    @property
    def folder(self) -> Path:
        return self.out / "sourcedata" / "spaces"

    @property
    def chosen(self) -> list[Space]:
        """The spaces that every animal's results are written in."""
        return [space for space in STANDARD if self._choice(space).exists()]

    def path(self, file: Published) -> Path:
        return self.folder / file.name

    def stock(self, spaces: Iterable[Space], spaces_dir: Path | None) -> None:
        """Bring in the files that the spaces need and that the folder lacks."""
        missing = [file for space in spaces for file in needs(space) if not self.path(file).exists()]
        if spaces_dir:
            check_folder(spaces_dir)
        for file, content in contents(missing, spaces_dir).items():
            with atomic(self.path(file)) as partial:
                partial.write_bytes(content)

    def choose(self, space: Space) -> None:
        if not self._choice(space).exists():
            sources = {
                file.name: f"{file.repository.owner}/{file.repository.name} at {file.repository.commit}"
                for file in needs(space)
            }
            write_json(self._choice(space), {"Sources": sources})

    def _choice(self, space: Space) -> Path:
        return self.folder / f"{space.entities}.json"


def written_spaces(animal: OutputPaths) -> list[Space]:
    """Return the standard spaces in which an animal has results."""
    return [space for space in STANDARD if animal.in_space(space.entities, "thickness", "L").exists()]
