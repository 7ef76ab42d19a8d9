"""The page of an animal's longitudinal run."""

from typing import Any

import numpy as np

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.group.cohort import read_regions
from PREEMACS.outputs.layout import SIDES, AveragePaths, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.report.figures import as_jpeg
from PREEMACS.report.page import outline_figure
from PREEMACS.report.rendering import embedded, rendered
from PREEMACS.report.surface_views import painted, spread, views_of
from PREEMACS.system.files import read_json

LEAST_REACH_MM = 0.3  # on a narrower colour scale, the noise of a rescan would look like change


def render_change(base: AveragePaths, head: Brain | None) -> str:
    content: dict[str, Any] = {"name": f"{base.name} over time", "subject": base.name}
    content["failure"] = Record.of(base.finished).failure
    if head and all(path.exists() for path in base.paths("white", "pial")):
        content["outlines"] = embedded(as_jpeg(outline_figure(base, head)))
        content["scans"] = [name for name, scan in (("T1w", head.t1), ("T2w", head.t2)) if scan]
    if base.change_sidecar.exists():
        content |= _change(base)
    return rendered("longitudinal.html", content)


def _change(base: AveragePaths) -> dict[str, Any]:
    stored = read_json(base.change_sidecar)
    sessions = [OutputPaths(base.out, base.subject, session["Label"]) for session in stored["Sessions"]]
    views = views_of({side: read_mesh(base.path("inflated", side)) for side in SIDES})

    def picture(session: OutputPaths | None, label: str, least: float) -> str:
        values = np.concatenate([read_values(base.change_map(side, session)) for side in SIDES])
        cortex = values != 0  # the map is 0 on the medial wall, and where too few sessions are intact
        reach = max(spread(values[cortex], is_signed=True)[1], least)
        return embedded(as_jpeg(painted(views, values, cortex, label, (-reach, reach), "RdBu_r"), dpi=220))

    times, unit = [session["Time"] for session in stored["Sessions"]], stored["TimeUnit"]
    return {
        "unit": unit,
        "sessions": list(zip(sessions, times, strict=True)),
        "maps": [
            picture(None, f"Rate of thickness (mm per {unit})", LEAST_REACH_MM / times[-1]),
            *(
                picture(one, f"{one.session} less {sessions[0].session} (mm)", LEAST_REACH_MM)
                for one in sessions[1:]
            ),
        ],
        "lobes": read_regions(base, "lobes"),
    }
