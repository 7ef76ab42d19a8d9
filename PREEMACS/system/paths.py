"""The ways in which a caller may give paths and labels: one, several or none."""

import os
from collections.abc import Sequence
from pathlib import Path

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]


def path_list(given: Paths | None) -> list[Path]:
    return [Path(path) for path in ([given] if isinstance(given, str | os.PathLike) else given or [])]


def optional_path(given: PathLike | None) -> Path | None:
    return Path(given) if given else None


def label_list(given: str | Sequence[str] | None) -> list[str]:
    """Return one label or several as a list. Several may be a column of a DataFrame."""
    if given is None:
        return []
    return [given] if isinstance(given, str) else [str(label) for label in given]
