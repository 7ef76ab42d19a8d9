"""Which animals of an output folder a file is for."""

import logging
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.dataset import find_animals, is_preprocessed
from PREEMACS.io.layout import OutputPaths
from PREEMACS.outputs.state import state, with_folder
from PREEMACS.spaces.recognition import entity

log = logging.getLogger(__name__)


def animals_with_surfaces(
    out: Path, subject: str | Sequence[str] | None, session: str | None
) -> list[OutputPaths]:
    """Return the chosen animals, or by default all that are current. A subject needs one such session."""
    subjects = [subject] if isinstance(subject, str) else list(subject or [])
    found = find_animals(out, subjects, session)
    faults = {one: with_folder(str(own), out) for one in found if not (own := state(one)).is_current}
    served = {one.subject for one in found if one not in faults}
    lacking = [one for one in found if one.subject not in served]
    if lacking and (subjects or not served):
        raise InputError(f"{lacking[0].name} in {out} cannot be used. {faults[lacking[0]]}")
    for animal, fault in faults.items():
        log.warning("Left out: %s. %s", animal.name, fault)
    return [one for one in found if one not in faults]


def owners(path: Path, animals: Sequence[OutputPaths]) -> list[OutputPaths]:
    """Return the animals that a file's sub- and ses- name, or else all."""
    _check_is_not_left_out(path, animals)
    named = [one for one in animals if one.subject == entity(path, "sub")] or list(animals)
    return [one for one in named if one.session and one.session == entity(path, "ses")] or named


def owner(path: Path, animals: Sequence[OutputPaths]) -> OutputPaths:
    """Return the one animal that a file in an animal's own space is from."""
    animal = only_one(owners(path, animals), str(path))
    if entity(path, "sub") not in (None, animal.subject):
        log.warning("%s has the name of another animal than %s.", path.name, animal.name)
    return animal


def _check_is_not_left_out(path: Path, animals: Sequence[OutputPaths]) -> None:
    """Refuse a file that is named for an animal that cannot be used, rather than give it to another."""
    subject, session = entity(path, "sub"), entity(path, "ses")
    for named in (OutputPaths(animals[0].out, subject, one) for one in {session, None} if subject):
        if named not in animals and is_preprocessed(named) and not (found := state(named)).is_current:
            raise InputError(
                f"{path} is of {named.name}, which cannot be used. {with_folder(str(found), named.out)}"
            )


def only_one(animals: Sequence[OutputPaths], what: str) -> OutputPaths:
    if len(animals) > 1:
        first, second, *_ = animals
        option = "session" if len({one.subject for one in animals}) == 1 else "subject"
        raise InputError(f"{what} could be that of {first.name} or {second.name}: choose with --{option}.")
    return animals[0]
