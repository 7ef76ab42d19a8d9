"""Deciding which animals of an output folder a user's file belongs to."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.outputs.dataset import find_animals, is_preprocessed
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.state import state, with_folder
from PREEMACS.references.file_names import entity
from PREEMACS.system.files import read_json

AVERAGES = re.compile(r"(?i)|all|group\w*|mean|average|avg|template|cortical")  # labels that name no animal
LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")

log = logging.getLogger(__name__)


def animals_with_surfaces(
    out: Path, subject: str | Sequence[str] | None, session: str | None
) -> list[OutputPaths]:
    """Return the chosen animals whose results are current, and by default all such animals.

    A subject that was asked for and has no current session is refused.
    """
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
    """Return the animals that match the sub- and ses- in a file's name, or all if it names none."""
    _check_is_not_left_out(path, animals)
    exact = [one for one in animals if one.subject == entity(path, "sub")]
    named = exact or [one for one in animals if _is_called(one, entity(path, "sub"))]
    if not named and not AVERAGES.fullmatch(entity(path, "sub") or ""):
        raise _named_for_another(path, entity(path, "sub"), animals[0])
    named = named or list(animals)
    return [one for one in named if same_label(one.session, entity(path, "ses"))] or named


def owner(path: Path, animals: Sequence[OutputPaths]) -> OutputPaths:
    """Return the one animal that a file in an animal's own space is from."""
    animal = only_one(owners(path, animals), str(path))
    check_named_for(path, animal)
    return animal


def check_named_for(path: Path, animal: OutputPaths) -> None:
    subject = named_in(path, "sub")
    if subject and not (_is_called(animal, subject) or AVERAGES.fullmatch(subject)):
        raise _named_for_another(path, subject, animal)


def _is_called(animal: OutputPaths, label: str | None) -> bool:
    """Return whether a label is the animal's own, or that in the names of its scans."""
    if not label:
        return False
    sidecar = read_json(animal.path("sidecar"))
    in_scans = [entity(Path(scan), "sub") for scan in (*sidecar["T1wRuns"], *sidecar["T2wRuns"])]
    return any(same_label(label, own) for own in (animal.subject, *in_scans))


def _named_for_another(path: Path, subject: str | None, animal: OutputPaths) -> InputError:
    return InputError(
        f"{path} is named for sub-{subject}, and not for {animal.name}: "
        "map it to that animal's results, or rename or move it if the name is wrong."
    )


def named_in(path: Path, key: str) -> str | None:
    """Return the sub- or ses- label of a file's name, or else that of the nearest folder with such a name."""
    folders = (folder for folder in path.absolute().parents if folder.name.startswith(f"{key}-"))
    return entity(path, key) or entity(next(folders, Path()), key)


def same_label(first: str | None, second: str | None) -> bool:
    """Return whether two labels differ at most in letter case and leading zeros."""
    if first is None or second is None:
        return False
    return LEADING_ZEROS.sub("", first.lower()) == LEADING_ZEROS.sub("", second.lower())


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
