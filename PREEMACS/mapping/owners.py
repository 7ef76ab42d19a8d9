"""Which animals of an output folder a file is for."""

import logging
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.dataset import find_animals
from PREEMACS.io.layout import CORTEX, OutputPaths
from PREEMACS.spaces.recognition import entity

log = logging.getLogger(__name__)


def animals_with_surfaces(
    out: Path, subject: str | Sequence[str] | None, session: str | None
) -> list[OutputPaths]:
    """Return the chosen animals, or by default all that are finished."""
    subjects = [subject] if isinstance(subject, str) else list(subject or [])
    found = find_animals(out, subjects, session)
    finished = [one for one in found if all(path.exists() for path in one.paths(*CORTEX, "registered"))]
    lacking = [
        one for one in found if one not in finished and one.subject not in {a.subject for a in finished}
    ]
    if lacking and (subjects or not finished):
        raise InputError(f"{lacking[0].name} has no surfaces: run `preemacs surface {out}` first.")
    return finished


def owner(path: Path, animals: Sequence[OutputPaths]) -> OutputPaths:
    """Return the one animal that a file in an animal's own space is from, going by its name if need be."""
    subject, session = entity(path, "sub"), entity(path, "ses")
    named = [one for one in animals if one.subject == subject]
    if subject and not named:
        log.warning("%s has the name of another animal than %s.", path.name, animals[0].name)
    return only_one([one for one in named if one.session == session] or named or animals, str(path))


def only_one(animals: Sequence[OutputPaths], what: str) -> OutputPaths:
    if len(animals) > 1:
        first, second, *_ = animals
        option = "session" if len({one.subject for one in animals}) == 1 else "subject"
        raise InputError(f"{what} could be that of {first.name} or {second.name}: choose with --{option}.")
    return animals[0]
