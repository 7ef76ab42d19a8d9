"""Which animals of an output folder a file is for."""

import logging
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.group.cohort import Cohort
from PREEMACS.io.dataset import find_animals
from PREEMACS.io.layout import CORTEX, OutputPaths
from PREEMACS.spaces.recognition import entity

log = logging.getLogger(__name__)


def animals_with_surfaces(
    out: Path, subject: str | Sequence[str] | None, session: str | None
) -> list[OutputPaths]:
    """Return the chosen animals, or by default all that are finished. A subject needs one such session."""
    subjects = [subject] if isinstance(subject, str) else list(subject or [])
    found = find_animals(out, subjects, session)
    unfinished = (one for one in found if not all(path.exists() for path in one.paths(*CORTEX, "registered")))
    why: dict[OutputPaths, str | None] = dict.fromkeys(
        unfinished, "It has no surfaces: run `preemacs surface` first."
    )
    cohort = Cohort(found, {}).without(why).of_one_template(Template.used_in(out))
    served = {one.subject for one in cohort.animals}
    lacking = [one.name for one in found if one.subject not in served]
    if lacking and (subjects or not served):
        raise InputError(f"{lacking[0]} in {out} cannot be used. {cohort.left_out[lacking[0]]}")
    return cohort.animals


def owners(path: Path, animals: Sequence[OutputPaths]) -> list[OutputPaths]:
    """Return the animals that a file's sub- and ses- name, or else all."""
    named = [one for one in animals if one.subject == entity(path, "sub")] or list(animals)
    return [one for one in named if one.session and one.session == entity(path, "ses")] or named


def owner(path: Path, animals: Sequence[OutputPaths]) -> OutputPaths:
    """Return the one animal that a file in an animal's own space is from."""
    animal = only_one(owners(path, animals), str(path))
    if entity(path, "sub") not in (None, animal.subject):
        log.warning("%s has the name of another animal than %s.", path.name, animal.name)
    return animal


def only_one(animals: Sequence[OutputPaths], what: str) -> OutputPaths:
    if len(animals) > 1:
        first, second, *_ = animals
        option = "session" if len({one.subject for one in animals}) == 1 else "subject"
        raise InputError(f"{what} could be that of {first.name} or {second.name}: choose with --{option}.")
    return animals[0]
