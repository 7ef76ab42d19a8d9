"""What an animal was made from: its scans, any mask, and the corrections of their headers."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from PREEMACS.image.file_types import stored_parts
from PREEMACS.outputs.record import Record
from PREEMACS.scans.corrections import Corrections
from PREEMACS.system.files import checksum

FIRST_STAGE = "preprocess"  # its entry in the record holds the source
FLAGS = {"T1w": "--t1", "T2w": "--t2", "mask": "--mask"}
NOT_COMPARED = ("Paths", "LeftOut")  # the same scans may come from another place


@dataclass(frozen=True)
class Source:
    scans: dict[str, list[str]]  # for each kind in FLAGS, the checksums of its files in order
    corrections: dict[str, Any]
    paths: dict[str, str]  # each scan's path by its checksum; relative to OUT, which may be passed on
    left_out: list[str]  # a warning on each scan that was given or found, and is not used

    @classmethod
    def given(
        cls, files: Mapping[str, Sequence[Path]], corrections: Corrections, left_out: Sequence[str], out: Path
    ) -> "Source":
        parts = {
            kind: [(one, os.path.relpath(path, out)) for path in files[kind] for one in checksums_of(path)]
            for kind in FLAGS
        }
        scans = {kind: [one for one, _ in pairs] for kind, pairs in parts.items()}
        paths = dict(pair for pairs in parts.values() for pair in pairs)
        return cls(scans, json.loads(json.dumps(asdict(corrections))), paths, list(left_out))

    @classmethod
    def stored(cls, record: Record) -> "Source | None":
        settings = record.stages[FIRST_STAGE].settings if FIRST_STAGE in record.stages else {}
        if "Scans" not in settings:
            return None
        return cls(*(settings[name] for name in ("Scans", "Corrections", *NOT_COMPARED)))

    @property
    def settings(self) -> dict[str, Any]:
        return dict(zip(("Scans", "Corrections", *NOT_COMPARED), vars(self).values(), strict=True))

    @property
    def first(self) -> str:
        """The checksum of the run whose coordinates the results and the edits are in."""
        return (self.scans["T1w"] or self.scans["T2w"])[0]

    @property
    def runs(self) -> list[str]:
        return [*self.scans["T1w"], *self.scans["T2w"]]

    def is_like(self, other: "Source | None") -> bool:
        return other is not None and (self.scans, self.corrections) == (other.scans, other.corrections)

    def files(self, kind: str, out: Path) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(Path(os.path.normpath(out / self.paths[one])) for one in self.scans[kind]))

    def losses(self, new: "Source") -> Iterator[str]:
        """Yield, in words, each scan, mask and correction that `new` would drop or replace."""
        for kind, flag in FLAGS.items():
            gone = [one for one in self.scans[kind] if one not in new.scans[kind]]
            added = [one for one in new.scans[kind] if one not in self.scans[kind]]
            if gone and added:
                yield f"put {new._named(added[0])} in the place of its {kind} {self._named(gone[0])}"
            elif gone:
                yield f"drop its {kind} {self._named(gone[0])}, which {flag} does not give"
        for name, value in self.corrections.items():
            if value and (other := new.corrections[name]) != value:
                was = _typed(name, value)
                yield f"put {_typed(name, other)} in the place of its {was}" if other else f"drop its {was}"

    def _named(self, part: str) -> str:
        return f"{Path(self.paths[part]).name} (SHA-256 {part[:8]})"


def checksums_of(scan: Path) -> list[str]:
    return [checksum(part) for part in stored_parts(scan) if part.exists()]


def _typed(name: str, value: Any) -> str:
    """Return a correction as the user typed it on the command line."""
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, list):
        return " ".join([flag, *(f"{one:g}" for one in value)])
    return f"{flag} {value}" if isinstance(value, str) else flag
