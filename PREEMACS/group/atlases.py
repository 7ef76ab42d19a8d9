"""Which atlases' regions a model is tested in."""

import re
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.file_names import entity, label_of


def chosen_atlases(given: Sequence[str], animals: Sequence[OutputPaths]) -> list[str]:
    """Return the animals' atlases that the user has named, in the order of their tables."""
    if not (given and animals):
        return []
    names = list(dict.fromkeys(name for animal in animals for name in animal.segmentations))
    chosen = {name for text in given for name in _meant(text, names)}
    return [name for name in names if name in chosen]


def _meant(text: str, names: list[str]) -> list[str]:
    """Match a name in any case, or the file that an atlas came from. CHARM stands for all of its levels."""
    path = Path(text)
    stem = re.sub(r"(\.nii)?\.\w+$|[^a-z0-9]", "", path.name.lower())
    words = [word for word in (entity(path, "seg"), entity(path, "atlas"), stem, label_of(path)) if word]
    for pattern in (*words, *(rf"{word}\d+" for word in words)):
        if found := [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]:
            return found
    raise InputError(f"--atlas {text} names no atlas of these animals: choose from {', '.join(names)}.")
