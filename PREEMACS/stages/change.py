"""The change between an animal's sessions, and its rates."""

import logging
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import DENSITIES, LOBES
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.formats.gifti import read_values, write_values
from PREEMACS.group.cohort import myelin_gains, read_regions, with_myelin_gain
from PREEMACS.longitudinal.change import Timeline
from PREEMACS.longitudinal.session_times import SessionTimes
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.stages.job import Job
from PREEMACS.surface.tables import Row
from PREEMACS.system.files import write_json, write_table

log = logging.getLogger(__name__)


def reads(job: Job) -> list[Path]:
    maps = (path for one in job.sessions for path in one.paths("thickness", "thickness_41k"))
    tables = (one.region_table(atlas) for one in job.sessions for atlas in one.segmentations)
    return [*maps, *tables, job.animal.times, *job.animal.paths("white")]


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
            write_values(average.change_map(side, None, density), {"rate": timeline.rate_map(series)}, side)
            for session, values in zip(timeline.sessions[1:], series[1:], strict=True):
                change = (values - series[0]) * (values > 0) * (series[0] > 0)
                write_values(average.change_map(side, session, density), {"change": change}, side)
    gains = myelin_gains(timeline.sessions)
    for atlas in set.intersection(*(set(session.segmentations) for session in timeline.sessions)):
        tables = [
            [with_myelin_gain(row, gain) for row in read_regions(one, atlas)]
            for one, gain in zip(timeline.sessions, gains, strict=True)
        ]
        if rows := timeline.rate_rows(tables):
            write_table(average.region_table(atlas), [*_with_shared_cortex(rows, atlas, timeline)])
    sessions = [
        {"Label": one.session, "Time": time}
        for one, time in zip(timeline.sessions, timeline.times.tolist(), strict=True)
    ]
    about = {"TimeUnit": timeline.unit, "TimeColumn": times.column if timeline.unit == "year" else None}
    write_json(average.change_sidecar, about | {"Sessions": sessions})


def _with_shared_cortex(rows: list[Row], atlas: str, timeline: Timeline) -> Iterator[Row]:
    """Give the regions that damage has cut a rate of thickness, from the vertices that all sessions have."""
    first = timeline.sessions[0]

    @cache
    def shared(side: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        series = np.array([read_values(session.path("thickness", side)) for session in timeline.sessions])
        path = first.path("cortex", side) if atlas == "cortex" else first.region_labels(atlas, side)
        labels = read_values(path) * (series > 0).all(0)
        return labels, timeline.rate(series), read_values(first.path("area", side))

    numbers = {row["name"]: row.get("index") for row in read_regions(first, atlas)}
    for row in rows:
        if row.get("thickness_mean_mm", 0) is None:
            labels, rates, areas_mm2 = shared(row["hemisphere"])
            number = numbers[row["name"]] or (1 if atlas == "cortex" else LOBES.index(row["name"]))
            if (members := labels == number).any():
                row["thickness_mean_mm"] = np.average(rates[members], weights=areas_mm2[members])
        yield row


STAGE = Stage(
    "change",
    "Change and rates",
    make,
    reads,
    writes=lambda job: [job.animal.change_sidecar],
    method=2,
    needs=Needs(memory_gb=1.0),
)
