"""Inflated surfaces and sulcal depth, for FreeSurfer's surfaces, which come with their spheres."""

import numpy as np

from PREEMACS.execution.stage import Stage
from PREEMACS.formats.gifti import read_mesh, write_mesh, write_values
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.stages.job import Job


def make(job: Job, draft: OutputPaths) -> None:
    for side in SIDES:
        write_inflated(read_mesh(job.animal.path("white", side)), side, draft)


def write_inflated(white: Mesh, side: str, draft: OutputPaths) -> tuple[Mesh, np.ndarray]:
    inflated, depth_mm = inflate(white)
    write_mesh(draft.path("inflated", side), inflated, side, "inflated")
    write_values(draft.path("sulc", side), {"sulc": depth_mm}, side)
    return inflated, depth_mm


STAGE = Stage(
    "spheres",
    "Inflated surfaces",
    make,
    reads=lambda job: job.animal.paths("white"),
    writes=lambda job: job.animal.paths("inflated", "sulc"),
    method=1,
)
