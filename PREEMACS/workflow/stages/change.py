"""The change between an animal's sessions, and its rates."""

import logging
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import DENSITIES
from PREEMACS.engine.stage import Needs, Stage, by_name
from PREEMACS.group.cohort import read_regions
from PREEMACS.io.files import checksum, write_json, write_table
from PREEMACS.io.gifti import read_values, write_values
from PREEMACS.io.layout import SIDES, OutputPaths
from PREEMACS.longitudinal.change import Timeline
from PREEMACS.longitudinal.session_times import SessionTimes
from PREEMACS.workflow.job import Job

log = logging.getLogger(__name__)


def reads(job: Job) -> dict[str, Path]:
    maps = (path for one in job.sessions for path in one.paths("thickness", "thickness_41k"))
    tables = (one.region_table(atlas) for one in job.sessions for atlas in one.segmentations)
    return by_name(*maps, *tables, job.animal.average.times, *job.animal.paths("white"))


def make(job: Job, draft: OutputPaths) -> None:
    times, average = SessionTimes.load(job.animal.average.times), draft.average
    timeline = Timeline.of(job.sessions, times.years)
    if timeline.unit == "session":
        log.warning(
            "Not all times of %s's sessions are known and distinct, so its rates are per session, "
            "in the order %s: --session-times gives rates per year.",
            average.name,
            ", ".join(str(session.session) for session in timeline.sessions),
        )
    for side in SIDES:
        for density in (None, *DENSITIES):
            key = f"thickness_{density}" if density else "thickness"
            series = np.array([read_values(session.path(key, side)) for session in timeline.sessions])
            write_values(average.change_map(side, None, density), {"rate": timeline.rate(series)}, side)
            for session, values in zip(timeline.sessions[1:], series[1:], strict=True):
                write_values(average.change_map(side, session, density), {"change": values - series[0]}, side)
    for atlas in set.intersection(*(set(session.segmentations) for session in timeline.sessions)):
        if rows := timeline.rate_rows([read_regions(session, atlas) for session in timeline.sessions]):
            write_table(average.region_table(atlas), rows)
    sessions = [
        {"Label": one.session, "Time": time, "LeftThicknessSHA256": checksum(one.path("thickness", "L"))}
        for one, time in zip(timeline.sessions, timeline.times.tolist(), strict=True)
    ]
    about = {"TimeUnit": timeline.unit, "TimeColumn": times.column if timeline.unit == "year" else None}
    write_json(average.change_sidecar, about | {"Sessions": sessions})


STAGE = Stage(
    "change",
    "Change and rates",
    make,
    reads,
    writes=lambda job: [job.animal.change_sidecar],
    method=1,
    needs=Needs(memory_gb=1.0),
)
