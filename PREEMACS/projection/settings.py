"""The options with which a user's files are mapped."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from PREEMACS.references.space import Space


@dataclass(frozen=True, kw_only=True)
class MapSettings:
    """The options of `map_data`. What is None is worked out from each file."""

    output_spaces: Sequence[Space]  # the standard meshes to write on, beside the animal's own
    source_space: str | None
    align: bool
    reference: Path | None  # the image to align in a volume's place
    labels: bool | None
    period: float | None  # a full turn of the values, or 0 if they are no angles
    name: str | None
    spaces_dir: Path | None

    @property
    def wants_alignment(self) -> bool:
        return self.align or self.reference is not None
