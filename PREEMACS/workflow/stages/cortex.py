"""The white and pial surfaces, by the native engine."""

from pathlib import Path

import numpy as np

from PREEMACS.anatomy.graft import filled_in, grafted, painted_over
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.engine.stage import Needs, Stage, by_name
from PREEMACS.io.gifti import write_labels, write_mesh, write_values
from PREEMACS.io.itk import read_affine
from PREEMACS.io.layout import ANATOMY, CORTEX, SCAN, OutputPaths, average_of
from PREEMACS.io.masks import read_mask
from PREEMACS.io.volume import Volume
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.surface.boundaries import Boundaries, find_boundaries
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.surface.error_model import ErrorModel, error_model_path
from PREEMACS.surface.following import follow, session_anatomy
from PREEMACS.surface.stored import load_anatomy, load_brain, load_hemispheres
from PREEMACS.surface.t2_check import without_poor_t2
from PREEMACS.surface.white_edit import edited_boundaries
from PREEMACS.threads import in_threads
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.stages.quality import pass_gate, warn_of_verdict
from PREEMACS.workflow.surface_engines import NATIVE, note_engine


def reads(job: Job) -> dict[str, Path]:
    own, average = job.animal.paths(*ANATOMY, "t2"), job.animal.average_paths(*ANATOMY, "t2", *CORTEX)
    return by_name(*own, *average, boundary_weights(), error_model_path()) | white_edit(job)


def white_edit(job: Job) -> dict[str, Path]:
    """Return the user's white matter mask and the one that it was drawn on, if there is an edit."""
    edit = job.animal.edit("white_mask")
    return {"white edit": edit, "drawn on": EditableMask(job.animal, "white_mask").drawn_on} if edit else {}


def make(job: Job, draft: OutputPaths) -> None:
    if not job.sessions:
        warn_of_verdict(job.animal)
    if average := average_of(job.animal):
        to_session = read_affine(average.placement(job.animal))
        anatomy = session_anatomy(filled_in(load_anatomy(average)), load_brain(job.animal), to_session)
        boundaries = _boundaries(job, painted_over(anatomy), draft)
        halves = follow(load_hemispheres(average), boundaries, to_session)
    else:
        anatomy = grafted(without_poor_t2(load_anatomy(job.animal)))
        boundaries = _boundaries(job, anatomy, draft)
        halves = reconstruct_cortex(anatomy, boundaries)

    def write(side: str) -> None:
        write_hemisphere(halves[side], side, draft)
        errors_mm = ErrorModel.shipped().vertex_errors_mm(halves[side], boundaries)
        write_values(draft.path("error", side), {"thicknesserror": errors_mm}, side)

    in_threads(write, halves)
    note_engine(job.animal, NATIVE)


def write_hemisphere(half: Hemisphere, side: str, draft: OutputPaths) -> None:
    for name in ("white", "pial", "midthickness"):
        write_mesh(draft.path(name, side), getattr(half, name), side, name)
    write_labels(draft.path("cortex", side), half.cortex, ("medial_wall", "cortex"), side)
    write_labels(draft.path("damaged", side), half.lost, ("intact", "damaged"), side)


def edited_masks(job: Job, head: Volume, grid: Volume) -> list[np.ndarray]:
    """Read the files of `white_edit` that exist, by way of the head's grid."""
    paths = [path for path in white_edit(job).values() if path.exists()]
    return [head.like(read_mask(path, head)).resampled(grid, order=0).data > 0 for path in paths]


def _boundaries(job: Job, anatomy: Anatomy, draft: OutputPaths) -> Boundaries:
    """Find the boundaries under the user's edit, and write the white mask as it is without it."""
    boundaries, head, grid = find_boundaries(anatomy), Volume.load(job.animal.path(SCAN)), anatomy.brain.scan
    head.like(grid.like(boundaries.white_mask).resampled(head, order=0).data > 0).save(
        draft.path("white_mask")
    )
    if not (masks := edited_masks(job, head, grid)):
        return boundaries
    return edited_boundaries(boundaries, masks[1] if masks[1:] else boundaries.white_mask, masks[0], anatomy)


STAGE = Stage(
    "cortex",
    "White and pial surfaces",
    make,
    reads,
    writes=lambda job: job.animal.paths(*CORTEX, "midthickness", "white_mask", "error"),
    method=2,
    module=3,
    needs=Needs(memory_gb=2.3, threads=4),
    check=pass_gate,
)
