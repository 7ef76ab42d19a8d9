"""The white and pial surfaces, by the native engine."""

from pathlib import Path

import numpy as np

from PREEMACS.anatomy.contrast import with_t1_contrast
from PREEMACS.anatomy.graft import filled_in, grafted, painted_over
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.edits.masks import EditableMask
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.formats.gifti import write_labels, write_mesh, write_values
from PREEMACS.formats.itk import read_affine
from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.outputs.layout import ANATOMY, CORTEX, SCAN, OutputPaths, average_of
from PREEMACS.scans.masks import read_mask
from PREEMACS.stages.job import Job
from PREEMACS.stages.quality import pass_gate, warn_of_verdict
from PREEMACS.stages.surface_engines import NATIVE, note_engine
from PREEMACS.surface.boundaries import Boundaries, find_boundaries
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.surface.error_model import ErrorModel, error_model_path
from PREEMACS.surface.faint_cortex import without_faint_patches
from PREEMACS.surface.following import follow, session_anatomy
from PREEMACS.surface.stored import load_anatomy, load_brain, load_hemispheres
from PREEMACS.surface.t2_check import t2_is_poor, without_poor_t2
from PREEMACS.surface.white_edit import edited_boundaries
from PREEMACS.system.threads import in_threads


def reads(job: Job) -> list[Path]:
    own, average = job.animal.paths(*ANATOMY, "t2"), job.animal.average_paths(*ANATOMY, "t2", *CORTEX)
    return [*own, *average, boundary_weights(), error_model_path(), *white_edit(job)]


def white_edit(job: Job) -> list[Path]:
    """Return the paths that an edited white matter mask may have, and the automatic one that it corrects."""
    mask = EditableMask(job.animal, "white_mask")
    places = job.animal.edit_places(mask.key)
    return [*places, mask.drawn_on] if job.animal.edit(mask.key) else places


def make(job: Job, draft: OutputPaths) -> None:
    if not job.sessions:
        warn_of_verdict(job.animal)
    if average := average_of(job.animal):
        to_session = read_affine(average.placement(job.animal))
        anatomy = session_anatomy(filled_in(load_anatomy(average)), load_brain(job.animal), to_session)
        boundaries = _boundaries(job, anatomy := painted_over(anatomy), draft)
        halves = follow(load_hemispheres(average), boundaries, to_session)
    else:
        anatomy = grafted(without_poor_t2(load_anatomy(job.animal)))
        boundaries = _boundaries(job, anatomy, draft)
        halves = reconstruct_cortex(anatomy, boundaries)
    t1 = with_t1_contrast(anatomy.brain).scan

    def write(side: str) -> None:
        write_hemisphere(half := without_faint_patches(halves[side], t1), side, draft)
        errors_mm = ErrorModel.shipped().vertex_errors_mm(half, boundaries)
        write_values(draft.path("error", side), {"thicknesserror": errors_mm}, side)

    in_threads(write, halves)
    note_engine(job.animal, NATIVE)


def write_hemisphere(half: Hemisphere, side: str, draft: OutputPaths) -> None:
    for name in ("white", "pial", "midthickness"):
        write_mesh(draft.path(name, side), getattr(half, name), side, name)
    write_labels(draft.path("cortex", side), half.cortex, ("medial_wall", "cortex"), side)
    write_labels(draft.path("damaged", side), half.lost, ("intact", "damaged"), side)


def edited_masks(job: Job, head: Volume, grid: Volume) -> list[np.ndarray]:
    """Read the user's white matter edit, if there is one, from the head's grid onto the brain's."""
    paths = [path for path in white_edit(job) if path.exists()]
    return [head.like(read_mask(path, head)).resampled(grid, order=0).data > 0 for path in paths]


def _boundaries(job: Job, anatomy: Anatomy, draft: OutputPaths) -> Boundaries:
    """Find the boundaries under the user's edit, and write the white mask as it is without it."""
    boundaries, head, grid = find_boundaries(anatomy), Volume.load(job.animal.path(SCAN)), anatomy.brain.scan
    head.like(grid.like(boundaries.white_mask).resampled(head, order=0).data > 0).save(
        draft.automatic("white_mask")
    )
    if not (masks := edited_masks(job, head, grid)):
        return boundaries
    return edited_boundaries(boundaries, masks[1] if masks[1:] else boundaries.white_mask, masks[0], anatomy)


def sentence(job: Job) -> str:
    animal, average = job.animal, average_of(job.animal)
    if average:
        used_t2 = average.path("t2").exists()
    else:
        used_t2 = animal.path("t2").exists() and not (animal.is_t2_only or t2_is_poor(load_brain(animal)))
    images = "both images" if used_t2 else "the T1-weighted image alone"
    text = (
        "A network estimated the distance to the white and pial boundaries from "
        f"{'the T2-weighted image alone' if animal.is_t2_only else images}, "
        f"and surfaces of spherical topology were deformed onto them{after_white_edit(job)}."
    )
    shared = "The surfaces of all sessions started from their unbiased average, after Reuter et al. (2012)."
    return f"{text} {shared}" if average else text


def after_white_edit(job: Job) -> str:
    return ", after the white matter had been edited" if job.animal.edit("white_mask") else ""


STAGE = Stage(
    "cortex",
    "White and pial surfaces",
    make,
    reads,
    writes=lambda job: [
        *job.animal.paths(*CORTEX, "midthickness", "error"),
        job.animal.automatic("white_mask"),
    ],
    method=3,
    sentence=sentence,
    module=3,
    needs=Needs(memory_gb=2.3, threads=4),
    settings=lambda _: {"Engine": NATIVE},
    check=pass_gate,
)
