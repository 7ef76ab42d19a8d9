"""Module 3's surfaces and spheres as steps from files to files."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.template import Template
from PREEMACS.io.gifti import read_mesh, write_labels, write_mesh, write_values
from PREEMACS.io.itk import read_affine
from PREEMACS.io.layout import SIDES, OutputPaths, average_of
from PREEMACS.io.masks import read_mask
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import map_to_sphere
from PREEMACS.surface.boundaries import Boundaries, find_boundaries
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.surface.following import follow, session_anatomy
from PREEMACS.surface.spherical_registration import (
    FoldingAtlas,
    folding_features,
    register_sphere,
)
from PREEMACS.surface.stored import load_anatomy, load_brain, load_hemispheres
from PREEMACS.surface.t2_check import without_poor_t2
from PREEMACS.surface.white_edit import edited_boundaries
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.engines import NATIVE, note_engine
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.volume_steps import warn_of_verdict


def place_surfaces(job: Job, draft: OutputPaths) -> None:
    if not job.sessions:
        warn_of_verdict(job.animal)
    if base := average_of(job.animal):
        to_session = read_affine(base.placement(job.animal))
        anatomy = session_anatomy(load_anatomy(base), load_brain(job.animal), to_session)
        halves = follow(load_hemispheres(base), _boundaries(job.animal, anatomy, draft), to_session)
    else:
        anatomy = without_poor_t2(load_anatomy(job.animal))
        halves = reconstruct_cortex(anatomy, _boundaries(job.animal, anatomy, draft))
    for side, half in halves.items():
        write_hemisphere(half, side, draft)
    note_engine(job.animal, NATIVE)


def write_hemisphere(half: Hemisphere, side: str, draft: OutputPaths) -> None:
    for name in ("white", "pial", "midthickness"):
        write_mesh(draft.path(name, side), getattr(half, name), side, name)
    write_labels(draft.path("cortex", side), half.cortex, ("medial_wall", "cortex"), side)


def _boundaries(animal: OutputPaths, anatomy: Anatomy, draft: OutputPaths) -> Boundaries:
    """With the user's edit. The white mask that goes into the draft is without it."""
    boundaries, head = find_boundaries(anatomy), Volume.load(animal.path("t1"))
    white_mask = anatomy.brain.t1.like(boundaries.white_mask).resampled(head, order=0)
    head.like(white_mask.data > 0).save(draft.path("white_mask"))
    if edit := animal.edit("white_mask"):
        drawn_on = EditableMask(animal, "white_mask").drawn_on
        paths = drawn_on if drawn_on.exists() else draft.path("white_mask"), edit
        before, after = (
            head.like(read_mask(path, head)).resampled(anatomy.brain.t1, order=0) for path in paths
        )
        boundaries = edited_boundaries(boundaries, before.data > 0, after.data > 0, anatomy)
    return boundaries


def map_spheres(job: Job, draft: OutputPaths) -> None:
    """A session of a longitudinal run has the vertices of its average, and so takes its spheres."""
    animal, base = job.animal, average_of(job.animal)
    atlas = FoldingAtlas.of(Template.used_in(animal.out))
    in_template = source_points(animal.path("from_template"), Volume.load(animal.path("t1")).empty_grid(1.0))

    def unfolded(side: str) -> tuple[Mesh, np.ndarray, Mesh]:
        white = read_mesh(animal.path("white", side))
        inflated, depth_mm = _write_inflated(white, side, draft)
        sphere = read_mesh(base.path("sphere", side)) if base else map_to_sphere(inflated, white.face_areas)
        return white, depth_mm, sphere

    # Registration stays out of the threads: numba's parallel kernels cannot be called from two at once.
    with ThreadPoolExecutor(numba.get_num_threads()) as pool:
        halves = list(pool.map(unfolded, SIDES))
    for side, (white, depth_mm, sphere) in zip(SIDES, halves, strict=True):
        if base:
            registered = read_mesh(base.path("registered", side))
        else:
            features = folding_features(white, depth_mm)
            registered = register_sphere(sphere, features, in_template.sample(white.points), atlas, side)
        for name, mesh in (("sphere", sphere), ("registered", registered)):
            write_mesh(draft.path(name, side), mesh, side, name)


def inflate_surfaces(job: Job, draft: OutputPaths) -> None:
    """For surfaces that came with their spheres."""
    for side in SIDES:
        _write_inflated(read_mesh(job.animal.path("white", side)), side, draft)


def _write_inflated(white: Mesh, side: str, draft: OutputPaths) -> tuple[Mesh, np.ndarray]:
    inflated, depth_mm = inflate(white)
    write_mesh(draft.path("inflated", side), inflated, side, "inflated")
    write_values(draft.path("sulc", side), {"sulc": depth_mm}, side)
    return inflated, depth_mm
