"""The average of an animal's sessions, from which their surfaces start in a longitudinal run."""

import logging
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.formats.itk import write_affine
from PREEMACS.longitudinal.session_average import average_sessions, brains_among
from PREEMACS.outputs.layout import BRAIN, SCAN, OutputPaths, scan_key
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.stages.job import Job
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import checksum, write_json

log = logging.getLogger(__name__)


def reads(job: Job) -> list[Path]:
    scans = (path for session in job.sessions for path in session.paths(*BRAIN, "t2"))
    damages = (session.path("damage") for session in job.sessions if session.has_damage)
    return [*scans, *damages, *Template.inputs(job.animal.out, "t1_path")]


def make(job: Job, draft: OutputPaths) -> None:
    # Sums round by their order, so it comes from the scans themselves and not from their labels.
    sessions = sorted(job.sessions, key=lambda session: checksum(session.path(SCAN)))
    heads = [load_head(session) for session in sessions]
    brain, placements = average_sessions(heads, Template.used_in(job.animal.out))
    _check_one_brain(sessions, brains_among(heads, placements, brain))
    if brain.t1:
        brain.t1.save(draft.path("t1"))
    brain.scan.like(brain.mask).save(draft.automatic("mask"))
    shared_damage = np.zeros_like(brain.mask) if brain.damage is None else brain.damage
    brain.scan.like(shared_damage).save(draft.automatic("damage"))
    if brain.t2:
        brain.t2.save(draft.path("t2"))
    elif any(head.t2 for head in heads):
        log.warning("Not every session of %s has a good T2w, so all use the T1w alone.", job.animal.name)
    for session, matrix in zip(sessions, placements, strict=True):
        write_affine(draft.average.placement(session), matrix)
    names = sorted(session.name for session in sessions)
    runs = {"T1wRuns": names if brain.t1 else [], "T2wRuns": names if brain.t2 else []}
    write_json(draft.path("sidecar"), {"InputToOutput": np.eye(4).tolist()} | runs)


def _check_one_brain(sessions: list[OutputPaths], brains: np.ndarray) -> None:
    if brains.any():
        numbered = sorted(zip((session.name for session in sessions), brains, strict=True))
        sets = sorted(", ".join(name for name, own in numbered if own == brain) for brain in set(brains))
        raise InputError(
            f"The sessions do not show one brain, since the folds in {sets[0]} are not those in "
            f"{' or '.join(sets[1:])}: check that they are of one animal, and that no header swaps left and "
            "right. If its brain has changed this much, run them apart with --no-longitudinal."
        )


STAGE = Stage(
    FIRST_STAGE,
    "Average of the sessions",
    make,
    reads,
    writes=lambda job: [*job.animal.paths(scan_key(job.is_t2_only), "sidecar"), job.animal.automatic("mask")],
    method=2,
    needs=Needs(memory_gb=2.5),
    settings=lambda job: {"Sessions": [session.session for session in job.sessions]},
)
