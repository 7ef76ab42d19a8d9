"""Nonlinear registration of a skull-stripped brain to a template, by ANTs SyN."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import ants
import numpy as np

from PREEMACS.anatomy.warp import Warp
from PREEMACS.io.files import copy_file
from PREEMACS.io.itk import RAS_TO_LPS, repeatable_ants, to_ants, write_affine
from PREEMACS.io.remembering import remembered
from PREEMACS.io.volume import Volume

WARP_VOXEL_MM = 0.8  # priors are smoother than this, and 0.5 mm costs four times as much
AFFINE_MARGIN_MM = 4.0  # this far outside a brain's image, a transform is affine


def register(
    brain: Volume,
    template: Volume,
    to_template: Path,
    from_template: Path,
    start: np.ndarray | None = None,
    ignored: np.ndarray | None = None,
) -> None:
    """Register `brain` to `template`, and write the ITK composite transforms that resample each way.

    `start` maps the template's mm to the brain's. Without it, both must be upright.
    Voxels of the brain that are `ignored` pull on nothing.
    """
    small = _prepared(brain)
    fixed, moving, masking = to_ants(_prepared(template)), to_ants(small), {}
    if ignored is not None:
        counted = small.like(brain.like(ignored).resampled(small).data < 0.25)
        masking = {"moving_mask": to_ants(counted), "mask_all_stages": True}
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
            **masking,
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
            **masking,
        )
        for name, path in (("fwdtransforms", to_template), ("invtransforms", from_template)):
            ants.read_transform(warp[name])  # on a full disk, ANTs leaves half a file and says nothing
            copy_file(Path(warp[name]), path)


def source_points(transform: Path, grid: Volume) -> Volume:
    """Return the RAS mm that `transform` reads from at each voxel of `grid`, as (x, y, z, 3)."""
    # ANTs is slow per voxel, and the warp holds no detail finer than its own grid.
    coarse = grid.empty_grid(max(1.0, grid.spacing_mm.min(), np.ptp(grid.corners_mm(), axis=0).max() / 100))
    points, shift = grid.points_mm(), _shifts(transform, coarse.shape, tuple(coarse.affine.flat))
    return grid.like((points + shift.sample(points)).astype("f4"))


def read_warp(transform: Path, around: Volume) -> Warp:
    """Read a transform whose target is the space of the image `around`."""
    return Warp.of(source_points(transform, Volume.box(around.corners_mm(), 1.0, AFFINE_MARGIN_MM)))


@remembered(2)  # on the brain's grid and on the head's
def _shifts(transform: Path, shape: tuple[int, ...], affine: tuple[float, ...]) -> Volume:
    grid = Volume(np.zeros(shape, "f4"), np.reshape(affine, (4, 4)))
    reference = to_ants(grid)
    with repeatable_ants(), TemporaryDirectory() as folder:
        # ANTs reads brackets and commas in a path as syntax, so it gets a plain name.
        plain = shutil.copyfile(transform, f"{folder}/transform.h5")
        field = ants.apply_transforms(reference, reference, [plain], compose=f"{folder}/field")
        return grid.like(ants.image_read(field).numpy() @ RAS_TO_LPS[:3, :3])


def _prepared(brain: Volume) -> Volume:
    """Crop and coarsen a brain, and clip bright vessels so that they do not squeeze the histogram."""
    inside = brain.data > 0
    clipped = brain.like(np.clip(brain.data / np.percentile(brain.data[inside], 99.5), 0, 1))
    tight = clipped.cropped(inside, margin_mm=2)
    grid = Volume.box(tight.corners_mm(), WARP_VOXEL_MM, margin_mm=1)
    return clipped.resampled(grid)
