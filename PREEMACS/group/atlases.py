"""Which atlases' regions a model is tested in."""

import re
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.recognition import entity, label_of


def chosen_atlases(given: Sequence[str], animals: Sequence[OutputPaths]) -> list[str]:
    """Return the animals' atlases that are named, in any case, or by the file that they came from.

    CHARM stands for all of its levels.
    """
    names, chosen = [*dict.fromkeys(name for one in animals for name in one.segmentations)], set()
    for text in given:
        path = Path(text)
        stem = re.sub(r"(\.nii)?\.\w+$|[^a-z0-9]", "", path.name.lower())
        meant = [*filter(None, [entity(path, "seg"), entity(path, "atlas"), stem, label_of(path)])]
        patterns = [word + r"\d+" * is_family for is_family in (False, True) for word in meant]
        matches = ([name for name in names if re.fullmatch(one, name, re.IGNORECASE)] for one in patterns)
        if not (found := next(filter(None, matches), None)):
            raise InputError(
                f"--atlas {text} names no atlas of these animals: choose from {', '.join(names)}."
            )
        chosen.update(found)
    return [name for name in names if name in chosen]
