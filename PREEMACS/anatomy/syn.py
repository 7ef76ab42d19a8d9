"""Registration by ANTs SyN. It is slow, and so only builds templates and registers one to another."""

from pathlib import Path
from tempfile import TemporaryDirectory

import ants
import numpy as np

from PREEMACS.anatomy.registration import prepared
from PREEMACS.formats.ants_calls import repeatable_ants, to_ants
from PREEMACS.formats.itk import write_affine
from PREEMACS.image.volume import Volume
from PREEMACS.system.files import copy_file


def register_by_syn(
    brain: Volume, template: Volume, to_template: Path, from_template: Path, start: np.ndarray | None = None
) -> None:
    """Do what `registration.register` does. Without a `start`, both images must be upright."""
    fixed, moving = to_ants(prepared(template)), to_ants(prepared(brain))
    with repeatable_ants(), TemporaryDirectory() as folder:
        if start is not None:
            write_affine(Path(folder, "start.txt"), start)
        affine = ants.registration(
            fixed,
            moving,
            "Affine",
            initial_transform=None if start is None else f"{folder}/start.txt",
            outprefix=f"{folder}/affine",
            aff_iterations=(200, 100, 20),
            aff_shrink_factors=(6, 3, 2),
            aff_smoothing_sigmas=(3, 1, 1),
        )
        warp = ants.registration(
            fixed,
            moving,
            "SyNOnly",
            initial_transform=affine["fwdtransforms"][0],
            outprefix=f"{folder}/warp",
            grad_step=0.3,
            reg_iterations=(40, 30, 12),
            write_composite_transform=True,
        )
        for name, path in (("fwdtransforms", to_template), ("invtransforms", from_template)):
            ants.read_transform(warp[name])  # on a full disk, ANTs leaves half a file and says nothing
            copy_file(Path(warp[name]), path)
