"""Correcting the network's two boundaries with the structure labels and the brain mask."""

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure

WHITE_VOXEL_MM = 0.1  # a voxel this near to the white boundary counts as white, so that thinner blades show
CEREBRUM = (Structure.CORTEX, Structure.WHITE, *UNDER_WHITE_SURFACE, *LIMBIC)
ATLAS_DOUBT_MM = 1.2  # so about 2.5 mm beyond the atlas's cerebrum is allowed
CLEFT_MM = 1.25  # half the widest gap that is closed around hippocampus and amygdala
LABEL_DOUBT_MM = 0.5  # nearer than this to a structure's edge, the network has the last word


def filled(white_mm: np.ndarray, pial_mm: np.ndarray, anatomy: Anatomy) -> tuple[np.ndarray, np.ndarray]:
    """Bring the deep structures inside both boundaries, and leave the hindbrain outside.

    Hippocampus and amygdala count as deep. Left outside, they would put the medial wall a thin blade
    away from the parahippocampal cortex, and its thickness would be measured through that blade.
    """
    grid = anatomy.brain.scan

    def distance_mm(region: np.ndarray) -> np.ndarray:
        return grid.like(region).signed_distance_mm()

    deep = grid.like(anatomy.probability([*UNDER_WHITE_SURFACE, *LIMBIC])).smoothed(0.5).data > 0.4
    closed_mm = distance_mm(distance_mm(deep | (white_mm < WHITE_VOXEL_MM)) < CLEFT_MM) + CLEFT_MM
    limbic_mm = distance_mm(anatomy.probability(LIMBIC) > 0.5)
    deep_mm = grid.like(np.minimum(distance_mm(deep), np.maximum(closed_mm, limbic_mm - CLEFT_MM)))
    hindbrain_mm = distance_mm(anatomy.probability(HINDBRAIN) > 0.5)
    # The network knows only the cortex's neighbourhood, and a loose mask can hold other things.
    cerebrum = grid.like(anatomy.prior(CEREBRUM)).smoothed(ATLAS_DOUBT_MM).data > 0.02
    mask_mm = distance_mm(anatomy.brain.mask & cerebrum)
    white_mm = np.minimum(white_mm, deep_mm.smoothed(0.3).data + LABEL_DOUBT_MM)
    white_mm = np.max([white_mm, -hindbrain_mm, mask_mm], axis=0)
    return white_mm, np.max([np.minimum(pial_mm, white_mm), -hindbrain_mm - LABEL_DOUBT_MM, mask_mm], axis=0)
