"""Refining a rigid alignment by ANTs, whose small steps also suit images that are coarse or blurred."""

from pathlib import Path
from tempfile import TemporaryDirectory

import ants
import numpy as np

from PREEMACS.anatomy.information import on_unit_scale
from PREEMACS.io.ants_calls import fitted_matrix, repeatable_ants, to_ants
from PREEMACS.io.itk import write_affine
from PREEMACS.io.volume import Volume


def refined_by_ants(moving: Volume, fixed: Volume, mask: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Refine `start`, the 4x4 matrix from `fixed` mm to `moving` mm, by mutual information in `mask`."""
    # Centred on the brain, a turn no longer drags a shift with it, whatever the scanner's origin.
    centring = np.eye(4)
    centring[:3, 3] = -fixed.points_mm(mask).mean(0)
    region = fixed.like(mask).cropped(mask, 2).moved(centring)
    with repeatable_ants(), TemporaryDirectory() as folder:
        write_affine(Path(folder, "start.txt"), start @ np.linalg.inv(centring))
        result = ants.registration(
            to_ants(fixed.like(on_unit_scale(fixed.data)).cropped(mask, 2).moved(centring)),
            to_ants(moving.like(on_unit_scale(moving.data))),
            "Rigid",
            initial_transform=f"{folder}/start.txt",
            mask=to_ants(region),
            outprefix=f"{folder}/fit",
            aff_iterations=(100, 50, 15),
            aff_shrink_factors=(4, 2, 1),
            aff_smoothing_sigmas=(2, 1, 0.5),
            aff_random_sampling_rate=0.15,
        )
        return fitted_matrix(result["fwdtransforms"][0]) @ centring
