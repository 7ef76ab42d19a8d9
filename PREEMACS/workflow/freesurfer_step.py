"""The patched recon-all as a step from files to files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.freesurfer.driver import carry_out
from PREEMACS.freesurfer.importing import import_hemisphere
from PREEMACS.freesurfer.own_steps import OwnSteps
from PREEMACS.freesurfer.steps import plan
from PREEMACS.freesurfer.white_matter import MIN_WHITE
from PREEMACS.io.files import checksum, write_json, write_text
from PREEMACS.io.gifti import write_mesh, write_values
from PREEMACS.io.layout import SIDES, OutputPaths
from PREEMACS.io.masks import read_mask
from PREEMACS.io.volume import Volume
from PREEMACS.surface.stored import load_anatomy
from PREEMACS.surface.t2_check import without_poor_t2
from PREEMACS.version import __version__
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.engines import FREESURFER, checked_freesurfer, note_engine
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.surface_steps import write_hemisphere
from PREEMACS.workflow.volume_steps import warn_of_verdict

NOTICE = """FreeSurfer's working files. Their voxels are declared as 1 mm,
so every length here is {:g} times life size. The results in true millimetres are in ../../freesurfer/{}.
"""


def run_recon_all(reads: Callable[[Job], dict[str, Path]], job: Job, draft: OutputPaths) -> None:
    animal, folder, freesurfer = job.animal, job.animal.recon_all, checked_freesurfer()
    warn_of_verdict(animal)
    head, anatomy = Volume.load(animal.path("t1")), without_poor_t2(load_anatomy(animal))
    own, has_t2 = OwnSteps(anatomy, *_white_edit(animal, head, anatomy)), bool(anatomy.brain.t2)
    steps = plan(freesurfer.major, animal.name, has_t2)
    write_text(folder / "README.txt", NOTICE.format(round(1 / own.space.mm_per_unit, 3), animal.name))
    sources = repr([__version__, *(checksum(path) for path in reads(job).values() if path.exists())])
    carry_out(steps, folder, freesurfer, partial(own.run, folder=folder), sources)
    for side in SIDES:
        found = import_hemisphere(folder, side, own.space)
        write_hemisphere(found.half, side, draft)
        for name in ("sphere", "registered"):
            write_mesh(draft.path(name, side), getattr(found, name), side, name)
        write_values(draft.freesurfer_thickness(side), {"thickness": found.thickness_mm}, side)
    white = anatomy.brain.t1.like(own.space.read_volume(folder / "mri" / "wm.automatic.mgz"))
    head.like(white.resampled(head, order=0).data >= MIN_WHITE).save(draft.path("white_mask"))
    write_json(
        draft.freesurfer_sidecar,
        {
            "FreeSurferVersion": freesurfer.version,
            "BuildStamp": freesurfer.stamp,
            "UsedT2w": has_t2,
            "Commands": [step.line for step in steps],
        },
    )
    note_engine(animal, FREESURFER)


def _white_edit(animal: OutputPaths, head: Volume, anatomy: Anatomy) -> list[np.ndarray]:
    """The user's mask and the one it was drawn on, as far as they exist."""
    edit, drawn_on = animal.edit("white_mask"), EditableMask(animal, "white_mask").drawn_on
    paths = [edit, *[drawn_on] * drawn_on.exists()] if edit else []
    return [head.like(read_mask(path, head)).resampled(anatomy.brain.t1, order=0).data > 0 for path in paths]
