"""Which engine makes an animal's surfaces. A command that names none keeps to the one that last did."""

import logging
from collections.abc import Sequence

from PREEMACS.errors import InputError
from PREEMACS.freesurfer.installation import UNTRIED, Installation
from PREEMACS.freesurfer.steps import plan
from PREEMACS.io.files import read_json_or_nothing, write_json
from PREEMACS.io.layout import OutputPaths
from PREEMACS.workflow.job import Job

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
    if job.animal.path("white", "L").exists():
        was_freesurfer = job.animal.freesurfer_sidecar.exists()
    else:
        was_freesurfer = read_json_or_nothing(job.animal.last_engine).get("Engine") == FREESURFER
    return job.engine or (FREESURFER if was_freesurfer else NATIVE)


def note_engine(animal: OutputPaths, engine: str) -> None:
    """Remember the engine apart from the surfaces, which an edit removes before they are made again."""
    write_json(animal.last_engine, {"Engine": engine})
