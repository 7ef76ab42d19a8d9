"""Judging the contrast of a T2w alone, and making it look like a T1w for the steps that need one."""

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Brain

# In a T2w's brain, these percentiles are within 7% of the two tissues' medians.
WHITE_PERCENTILE, GREY_PERCENTILE = 15, 60
# Tissue is brighter than this share of the white level. Darker still are vessels, and the fluid around a
# fixed brain.
DARKEST_TISSUE = 0.75
RIM_VOXELS = 2
FLUID_PERCENTILE = 99
MIN_FLUID_LEVEL = 1.3  # times the grey level. A living animal has 1.8 or more, and a blurred average has 1.4.


def lacks_bright_fluid(brain: Brain) -> bool:
    """Return whether a T2w alone has nothing much brighter than its cortex, as in a fixed brain."""
    t2 = brain.scan.data
    grey, fluid = np.percentile(t2[brain.intact & (t2 > 0)], [GREY_PERCENTILE, FLUID_PERCENTILE])
    return bool(fluid < MIN_FLUID_LEVEL * grey)


def with_t1_contrast(brain: Brain) -> Brain:
    """Return the brain if it has a T1w, or else one with its T2w's reciprocal as a skull-stripped T1w.

    The reciprocal keeps the ratios between tissues, and so the scan's contrast, noise and shading.
    """
    if brain.t1:
        return brain
    t2, mask = brain.scan.data, brain.mask
    white, grey = np.percentile(t2[brain.intact & (t2 > 0)], [WHITE_PERCENTILE, GREY_PERCENTILE])
    share = t2 / white
    drawn = share.clip(0) / np.maximum(share, DARKEST_TISSUE) ** 2
    # Where cortex fades into the dark around it, it passes through the level of white matter.
    rim = ~ndimage.binary_erosion(mask, iterations=RIM_VOXELS)
    drawn[rim] = np.minimum(drawn[rim], white / grey)
    return Brain(brain.scan.like((drawn * mask).astype("f4")), None, mask, brain.damage)
