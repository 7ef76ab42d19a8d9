"""A template's folding as the nine-frame TIFF to which mris_register matches a sphere."""

from pathlib import Path

import numpy as np
import tifffile

from PREEMACS.anatomy.template import Template
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.sphere import RADIUS, resampling
from PREEMACS.surface.spherical_registration import FoldingAtlas, folding_features, template_sphere
from PREEMACS.system.files import atomic, read_json_or_nothing

ROWS, COLUMNS = 512, 256  # longitude and colatitude
SMOOTHING_ROUNDS = 6  # the variance of a few brains is noisy
STEP = 2.0**-8  # values are rounded to this, which compresses well
BOTTOM_LEFT = (274, "H", 1, 4, False)  # the Orientation tag, without which FreeSurfer mirrors the atlas


def write_parameterization(template: Template, side: str, path: Path) -> None:
    """Write one side's folding atlas as a TIFF. Like FreeSurfer, this labels the floats as integers."""
    with atomic(path) as partial, tifffile.TiffWriter(partial) as tiff:
        for frame in frames(template, side):
            tiff.write(
                frame.view("i4"),
                compression=tifffile.COMPRESSION.DEFLATE,
                rowsperstrip=ROWS,
                metadata=None,
                software=False,
                extratags=[BOTTOM_LEFT],
            )


def frames(template: Template, side: str) -> np.ndarray:
    """Return nine frames: mean, variance and count of inflated curvature, sulcal depth and curvature.

    `mris_register -curv` skips the first three, which are from the average surface alone.
    """
    atlas, sphere = FoldingAtlas.of(template), template_sphere(side, "41k")
    inflated = folding_features(*inflate(template.surface("white")))[:, 1]
    variance = sphere.smooth(atlas.variance, SMOOTHING_ROUNDS)
    variance += np.median(variance, axis=0)  # or a spot where a few brains agree by chance would rule the fit
    means = np.column_stack([inflated, atlas.mean])
    variances = np.column_stack([np.ones(len(inflated)), variance])
    onto = resampling(sphere, pixel_directions().reshape(-1, 3))
    result = np.zeros((3, 3, ROWS, COLUMNS), "f4")
    for kind, values in enumerate((means, variances)):
        result[:, kind] = (np.ceil(onto @ values / STEP) * STEP).T.reshape(3, ROWS, COLUMNS)
    hemispheres = 2 * len(read_json_or_nothing(template.folder / "template_recipe.json").get("Inputs", []))
    result[:, 2, 0, 0] = 1, hemispheres, hemispheres
    return result.reshape(9, ROWS, COLUMNS)


def pixel_directions() -> np.ndarray:
    """Return the point on the sphere of each pixel of a frame, as (row, column, 3)."""
    phi, theta = np.meshgrid(np.pi * np.arange(COLUMNS) / COLUMNS, 2 * np.pi * np.arange(ROWS) / ROWS)
    return RADIUS * np.stack([np.sin(phi) * np.cos(theta), np.sin(phi) * np.sin(theta), np.cos(phi)], -1)
