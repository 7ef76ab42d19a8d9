"""The average of an animal's sessions, and their change, as steps from files to files."""

import logging

import numpy as np

from PREEMACS.anatomy.template import DENSITIES, Template
from PREEMACS.group.cohort import read_regions
from PREEMACS.io.files import checksum, write_json, write_table, write_text
from PREEMACS.io.gifti import read_values, write_values
from PREEMACS.io.itk import write_affine
from PREEMACS.io.layout import SIDES, AveragePaths, OutputPaths
from PREEMACS.longitudinal.change import Timeline
from PREEMACS.longitudinal.session_average import average_sessions
from PREEMACS.longitudinal.session_times import SessionTimes
from PREEMACS.report.change_page import render_change
from PREEMACS.surface.stored import load_head
from PREEMACS.workflow.stage import Job

log = logging.getLogger(__name__)


def average(job: Job, draft: OutputPaths) -> None:
    # Sums round by their order, so it comes from the scans themselves and not from their labels.
    sessions = sorted(job.sessions, key=lambda session: checksum(session.path("t1")))
    heads = [load_head(session) for session in sessions]
    brain, placements = average_sessions(heads, Template.used_in(job.animal.out))
    brain.t1.save(draft.path("t1"))
    brain.t1.like(brain.mask).save(draft.path("mask"))
    if brain.t2:
        brain.t2.save(draft.path("t2"))
    elif any(head.t2 for head in heads):
        log.warning("Not every session of %s has a good T2w, so all use the T1w alone.", job.animal.name)
    for session, matrix in zip(sessions, placements, strict=True):
        write_affine(AveragePaths.of(draft).placement(session), matrix)
    names = sorted(session.name for session in sessions)
    sidecar = {"InputToOutput": np.eye(4).tolist(), "T1wRuns": names, "T2wRuns": names if brain.t2 else []}
    write_json(draft.path("sidecar"), sidecar)


def measure_change(job: Job, draft: OutputPaths) -> None:
    times, base = SessionTimes.load(AveragePaths.of(job.animal).times), AveragePaths.of(draft)
    timeline = Timeline.of(job.sessions, times.years)
    if timeline.unit == "session":
        log.warning(
            "Not all times of %s's sessions are known and distinct, so its rates are per session, "
            "in the order %s: --session-times gives rates per year.",
            base.name,
            ", ".join(str(session.session) for session in timeline.sessions),
        )
    for side in SIDES:
        for density in (None, *DENSITIES):
            key = f"thickness_{density}" if density else "thickness"
            series = np.array([read_values(session.path(key, side)) for session in timeline.sessions])
            write_values(base.change_map(side, None, density), {"rate": timeline.rate(series)}, side)
            for session, values in zip(timeline.sessions[1:], series[1:], strict=True):
                write_values(base.change_map(side, session, density), {"change": values - series[0]}, side)
    for atlas in set.intersection(*(set(session.segmentations) for session in timeline.sessions)):
        if rows := timeline.rate_rows([read_regions(session, atlas) for session in timeline.sessions]):
            write_table(base.region_table(atlas), rows)
    sessions = [
        {"Label": one.session, "Time": time, "LeftThicknessSHA256": checksum(one.path("thickness", "L"))}
        for one, time in zip(timeline.sessions, timeline.times.tolist(), strict=True)
    ]
    about = {"TimeUnit": timeline.unit, "TimeColumn": times.column if timeline.unit == "year" else None}
    write_json(base.change_sidecar, about | {"Sessions": sessions})


def write_report(job: Job, draft: OutputPaths) -> None:
    head = load_head(job.animal) if job.animal.path("sidecar").exists() else None
    write_text(draft.report, render_change(AveragePaths.of(job.animal), head))
