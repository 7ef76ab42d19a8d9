"""Which engine makes an animal's surfaces. A command that names none keeps to the one that last did."""

import logging
from collections.abc import Sequence

from PREEMACS.errors import InputError
from PREEMACS.freesurfer.installation import UNTRIED, Installation
from PREEMACS.freesurfer.steps import plan
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record, note
from PREEMACS.stages.job import Job

NATIVE, FREESURFER = ENGINES = ("native", "freesurfer")

log = logging.getLogger(__name__)


def check_engine(engine: str | None) -> None:
    if engine not in (None, *ENGINES):
        raise InputError(f"There is no surface engine called {engine!r}: choose from {', '.join(ENGINES)}.")
    if engine == FREESURFER:
        checked_freesurfer()


def checked_freesurfer() -> Installation:
    found = Installation.find()
    found.check({step.command[0] for step in plan(found.major, "", has_t2=True) if not step.is_own})
    return found


def check_scans_for_freesurfer(job: Job) -> None:
    if job.is_t2_only:
        raise InputError(
            f"{job.animal.name} has only a T2w, and FreeSurfer needs a T1w: add --engine native."
        )


def warn_of_untried_engine(jobs: Sequence[Job]) -> None:
    if FREESURFER in map(engine_of, jobs):
        log.warning(UNTRIED)


def engine_of(job: Job) -> str:
    if job.engine:
        return job.engine
    if surfaces := Record.of(job.animal).stages.get("cortex"):
        return surfaces.settings.get("Engine", NATIVE)
    return Record.of(job.animal.finished).notes.get("Engine", NATIVE)


def note_engine(animal: OutputPaths, engine: str) -> None:
    """Remember the engine apart from the surfaces, which may be set aside before they are made again."""
    note(animal.finished, "Engine", engine)
