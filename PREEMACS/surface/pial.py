"""The pial surface: outwards from the white surface until the cortex ends or two banks meet."""

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import FLUID, HINDBRAIN, LIMBIC, Structure
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.mesh import Mesh, dot
from PREEMACS.surface.intensity import Levels, core_weights, sharpened

MIN_THICKNESS_MM = 0.6  # under half of V1
MAX_THICKNESS_MM = 4.5  # nearly twice motor cortex
NORMAL_ROUNDS = 24
SHARPENING = 0.4
VALLEY_GAIN = 1.0
T2_SIGMA_MM = 3.0
STEPS_MM = np.concatenate([np.full(28, 0.14), np.geomspace(0.14, 0.05, 16)])


def beyond_cortex_fraction(anatomy: Anatomy, levels: Levels) -> Volume:
    """The share of each voxel that the pial surface must leave outside."""
    t1, mask = anatomy.brain.t1, anatomy.brain.mask
    contrast = np.maximum(levels.outer_grey - levels.fluid, 0.3 * levels.outer_grey)
    fraction = np.clip((levels.outer_grey - t1.data) / contrast, -0.1, 1)
    if anatomy.brain.t2:
        fraction = _guided_by_t2(fraction, anatomy.brain.t2, anatomy)
    other_tissue = anatomy.probability([*HINDBRAIN, *LIMBIC]) + ~mask
    return t1.like(np.maximum(fraction, 1.1 * other_tissue - 0.1).astype("f4"))


def _guided_by_t2(from_t1: np.ndarray, t2: Volume, anatomy: Anatomy) -> np.ndarray:
    """Fluid is bright in a T2w, while dura and vessels, which a T1w shows like cortex, are dark."""
    covered = t2.data > 0
    cortex = core_weights(anatomy.probability([Structure.CORTEX])) * covered
    relative = t2.data / t2.local_mean(cortex, T2_SIGMA_MM)
    fluid_level = np.percentile(relative[(anatomy.probability(FLUID) > 0.5) & covered], 95)
    fluid = np.clip((relative - 1) / max(fluid_level - 1, 0.2), -0.1, 1)
    # Each scan counts by its contrast to noise in the cortex, so a poor T2w counts for little.
    t1_variance, t2_variance = (np.average(values**2, weights=cortex) for values in (from_t1, fluid))
    trust = covered * t1_variance / (t1_variance + t2_variance)
    # Where fluid lies against bone, its bright and dark cancel in a T2w, so that can only add.
    fused = np.maximum(from_t1, from_t1 + trust * (fluid - from_t1))
    white_level = np.median(relative[(anatomy.probability([Structure.WHITE]) > 0.9) & covered])
    darker_than_brain = np.clip((min(white_level, 0.8) - relative) / 0.3, 0, 1) * covered
    not_white = 1 - anatomy.brain.t1.like(anatomy.probability([Structure.WHITE])).smoothed(0.5).data * 4
    return np.maximum(fused, darker_than_brain * not_white.clip(0, 1) * np.minimum(4 * trust, 1) - 0.1)


def place_pial_surface(white: Mesh, cortex: np.ndarray, beyond: Volume) -> Mesh:
    """Grow both hemispheres, joined in `white`, at one speed, so that touching banks meet midway."""
    # Thickness tapers to nothing over the last millimetre before the medial wall.
    mobility = np.clip(2 * white.smooth(cortex.astype("f8"), 8) - 1, 0, 1) * cortex
    smooth_beyond = beyond.smoothed(0.3)

    def drive(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        travelled = np.sqrt(dot(points - white.points, points - white.points))
        push = 3 * (0.5 - sharpened(beyond, points, normals, SHARPENING))
        # Fluid too thin to reach one half still leaves a dark line, which must not be passed.
        behind, ahead = smooth_beyond.sample(np.stack([points - 0.35 * normals, points + 0.35 * normals]))
        push -= VALLEY_GAIN * 12 * np.maximum(behind - ahead, 0) * (behind > 0.1) * (travelled > 1)
        return np.clip(push, 4 * (MIN_THICKNESS_MM - travelled), 4 * (MAX_THICKNESS_MM - travelled))

    return deform(white, drive, STEPS_MM, NORMAL_ROUNDS, mobility=mobility)
