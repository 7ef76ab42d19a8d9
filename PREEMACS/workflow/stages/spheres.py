"""Each hemisphere's sphere, and its registration to the template's by folding and position."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.template import Template
from PREEMACS.engine.stage import Needs, Stage, by_name
from PREEMACS.io.gifti import read_mesh, write_mesh
from PREEMACS.io.layout import SCAN, SIDES, OutputPaths, average_of
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import map_to_sphere
from PREEMACS.surface.spherical_registration import FoldingAtlas, folding_features, register_sphere
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.stages.inflate import write_inflated


def reads(job: Job) -> dict[str, Path]:
    own, average = (
        job.animal.paths(SCAN, "white", "damaged", "from_template"),
        job.animal.average_paths("sphere", "registered"),
    )
    return by_name(*own, Template.used_in(job.animal.out).folding_path, *average)


def make(job: Job, draft: OutputPaths) -> None:
    # A session of a longitudinal run has the vertices of its average, and so takes its spheres.
    animal, average = job.animal, average_of(job.animal)
    atlas = FoldingAtlas.of(Template.used_in(animal.out))
    in_template = source_points(animal.path("from_template"), Volume.load(animal.path(SCAN)).empty_grid(1.0))

    cortices = load_hemispheres(animal)

    def unfolded(side: str) -> tuple[Mesh, np.ndarray, Mesh]:
        white = cortices[side].white
        inflated, depth_mm = write_inflated(white, side, draft)
        sphere = (
            read_mesh(average.path("sphere", side)) if average else map_to_sphere(inflated, white.face_areas)
        )
        return white, depth_mm, sphere

    # Registration stays out of the threads: numba's parallel kernels cannot be called from two at once.
    with ThreadPoolExecutor(numba.get_num_threads()) as pool:
        halves = list(pool.map(unfolded, SIDES))
    for side, (white, depth_mm, sphere) in zip(SIDES, halves, strict=True):
        if average:
            registered = read_mesh(average.path("registered", side))
        else:
            features = folding_features(white, depth_mm, cortices[side].damaged)
            registered = register_sphere(sphere, features, in_template.sample(white.points), atlas, side)
        for name, mesh in (("sphere", sphere), ("registered", registered)):
            write_mesh(draft.path(name, side), mesh, side, name)


STAGE = Stage(
    "spheres",
    "Spheres and their registration",
    make,
    reads,
    writes=lambda job: job.animal.paths("inflated", "sulc", "sphere", "registered"),
    method=2,
    module=3,
    needs=Needs(threads=2),
)
