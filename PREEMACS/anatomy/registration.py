"""Registering a skull-stripped brain to a template, and reading the transforms back."""

from pathlib import Path

import numpy as np

from PREEMACS.anatomy.information import on_unit_scale
from PREEMACS.anatomy.linear_fit import align
from PREEMACS.anatomy.warp import Warp
from PREEMACS.anatomy.warp_fit import fitted_shifts, inverted
from PREEMACS.formats.itk import read_composite, write_composite
from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume
from PREEMACS.system.remembering import remembered
from PREEMACS.system.threads import together

WARP_VOXEL_MM = 0.8  # priors are smoother than this, and 0.5 mm costs four times as much
AFFINE_LEVELS = ((3.0, 10_000), (1.0, 40_000))
AFFINE_MARGIN_MM = 4.0  # this far outside a brain's image, a transform is affine


def register(
    brain: Volume,
    template: Volume,
    to_template: Path,
    from_template: Path,
    start: np.ndarray,
    ignored: np.ndarray,
) -> None:
    """Register `brain` to `template`, and write the ITK composite transforms that resample each way.

    `start` maps the template's mm to the brain's. Voxels of the brain that are `ignored` pull on nothing.
    """
    small, scaled = prepared(template), brain.like(on_unit_scale(brain.data))

    def counted(matrix: np.ndarray) -> np.ndarray:
        return brain.like(ignored).resampled(small.moved(matrix)).data < 0.25

    matrix = align(prepared(brain).padded(12), small, counted(start), start, "Affine", AFFINE_LEVELS)
    shifts = fitted_shifts(small.like(scaled.resampled(small.moved(matrix)).data), small, counted(matrix))
    together(
        lambda: write_composite(to_template, [inverted(shifts), matrix]),
        lambda: write_composite(from_template, [np.linalg.inv(matrix), shifts]),
    )


def prepared(brain: Volume) -> Volume:
    """Crop and coarsen a brain, with values from 0 to 1."""
    grid = Volume.box(brain.cropped(brain.data > 0, margin_mm=2).corners_mm(), WARP_VOXEL_MM, margin_mm=1)
    return brain.like(on_unit_scale(brain.data)).resampled(grid)


def source_points(transform: Path, grid: Volume) -> Volume:
    """Return the RAS mm that `transform` reads from at each voxel of `grid`, as (x, y, z, 3)."""
    # The warp holds no detail finer than its own grid.
    coarse = grid.empty_grid(max(1.0, grid.spacing_mm.min(), np.ptp(grid.corners_mm(), axis=0).max() / 100))
    points = _shifts(transform, coarse.shape, tuple(coarse.affine.flat)).sample_on(grid)
    points += grid.points_mm()
    return grid.like(points)


def read_warp(transform: Path, around: Volume) -> Warp:
    """Read a transform whose target is the space of the image `around`."""
    return Warp.of(source_points(transform, Volume.box(around.corners_mm(), 1.0, AFFINE_MARGIN_MM)))


@remembered(2)  # on the brain's grid and on the head's
def _shifts(transform: Path, shape: tuple[int, ...], affine: tuple[float, ...]) -> Volume:
    grid = Volume(np.zeros(shape, "f4"), np.reshape(affine, (4, 4)))
    points = start = grid.points_mm()
    for step in read_composite(transform):
        points = points + step.padded().sample(points) if isinstance(step, Volume) else mapped(step, points)
    return grid.like((points - start).astype("f4"))
