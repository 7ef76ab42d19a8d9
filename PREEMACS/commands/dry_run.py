"""The commands that the FreeSurfer engine would run. Nothing is written."""

import os
import shlex
from collections.abc import Iterator, Sequence

from PREEMACS.errors import InputError
from PREEMACS.freesurfer.installation import UNTRIED, Installation
from PREEMACS.freesurfer.steps import plan
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.stages.job import Job
from PREEMACS.stages.surface_engines import FREESURFER, check_scans_for_freesurfer, engine_of

ASSUMED_VERSION = 7


def command_lines(jobs: Sequence[Job]) -> Iterator[str]:
    """Yield the commands as a shell would read them, with our own steps as comments."""
    if native := [job.animal.name for job in jobs if engine_of(job) != FREESURFER]:
        raise InputError(
            f"--dry-run lists FreeSurfer's commands, and {native[0]} would run none: add --engine freesurfer."
        )
    if jobs and all(job.is_t2_only for job in jobs):
        check_scans_for_freesurfer(jobs[0])
    found = Installation.find() if os.environ.get("FREESURFER_HOME") else None
    yield f"# {UNTRIED}"
    if found:
        yield f"# For FreeSurfer {found.version}."
    else:
        yield f"# FREESURFER_HOME is not set, so these are the commands for FreeSurfer {ASSUMED_VERSION}."
    yield "export SUBJECTS_DIR=.."
    for job in jobs:
        if job.is_t2_only:
            yield f"\n# {job.animal.name} has only a T2w, and would be refused."
            continue
        yield f"\ncd {shlex.quote(str(job.animal.recon_all))}"
        yield from (f"# {' '.join(note.split())}" for note in job.left_out)
        if job.t2:
            yield "# A T2w that proves too poor for surfaces is left out, with its steps."
        has_t2 = bool(job.t2) if job.t1 else _has_good_t2(job.animal)
        yield from (
            step.line for step in plan(found.major if found else ASSUMED_VERSION, job.animal.name, has_t2)
        )


def _has_good_t2(animal: OutputPaths) -> bool:
    from PREEMACS.surface.stored import load_brain
    from PREEMACS.surface.t2_check import t2_is_poor  # slow imports

    brain = load_brain(animal)
    return bool(brain.t2) and not t2_is_poor(brain)
