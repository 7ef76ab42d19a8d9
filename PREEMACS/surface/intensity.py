"""Local tissue intensities, which turn a scan into partial-volume fractions."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import FLUID, Structure
from PREEMACS.io.volume import Volume

GREY_SIGMA_MM = 2.0  # narrow enough to follow myelinated motor and visual cortex
WHITE_SIGMA_MM = 3.0
MIN_CONTRAST_SHARE = 0.4  # of the brain's median, so that a flat patch does not amplify noise


@dataclass(frozen=True)
class Levels:
    """The T1w intensity of pure white and grey matter near each voxel, and of fluid."""

    white: np.ndarray
    grey: np.ndarray
    outer_grey: np.ndarray  # the upper layers hold less myelin, and are darker
    fluid: float


def core_weights(probability: np.ndarray) -> np.ndarray:
    """Favour voxels whose neighbours are the same tissue, since the rest are mixtures."""
    return probability * ndimage.uniform_filter(probability, 3) ** 6


def local_levels(anatomy: Anatomy) -> Levels:
    t1, mask = anatomy.brain.t1, anatomy.brain.mask
    cortex, white_matter = anatomy.probability([Structure.CORTEX]), anatomy.probability([Structure.WHITE])
    grey = t1.local_mean(core_weights(cortex), GREY_SIGMA_MM)
    far_from_white = np.exp(-t1.like(white_matter).smoothed(0.8).data / 0.05)
    outer_grey = t1.local_mean(core_weights(cortex) * far_from_white, WHITE_SIGMA_MM)
    white = t1.local_mean(core_weights(white_matter), WHITE_SIGMA_MM)
    white = np.maximum(white, grey + MIN_CONTRAST_SHARE * np.median((white - grey)[mask]))
    # Most fluid is mixed with brain, so its own level is at the dark end.
    fluid = t1.data[(anatomy.probability(FLUID) > 0.5) & (t1.data > 0)]
    return Levels(white, grey, outer_grey, float(np.percentile(fluid, 15)) if fluid.size else 0.0)


def sharpened(fraction: Volume, points: np.ndarray, normals: np.ndarray, gain: float) -> np.ndarray:
    """Sample a fraction with the scan's blur partly undone along the normals.

    A lone edge stays where it is, while a sheet thinner than a voxel reaches one half at its sides.
    """
    reach = normals * fraction.spacing_mm.min()
    inner, centre, outer = fraction.sample(np.stack([points - reach, points, points + reach]))
    return centre + gain * (2 * centre - inner - outer)
