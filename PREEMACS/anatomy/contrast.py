"""A T2w drawn with the contrast of a T1w, for the steps that know only that contrast."""

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Brain

WHITE_PERCENTILE, GREY_PERCENTILE = 15, 60  # of a T2w's brain: within 7% of these tissues' medians
DARKEST_TISSUE = 0.75  # of the white level. Darker still are vessels, and the fluid around a fixed brain.
RIM_VOXELS = 2


def with_t1_contrast(brain: Brain) -> Brain:
    """Return the brain if it has a T1w, or else one with its T2w's reciprocal as a skull-stripped T1w.

    The reciprocal keeps the ratios between tissues, and so the scan's contrast, noise and shading.
    """
    if brain.t1:
        return brain
    t2, mask = brain.scan.data, brain.mask
    white, grey = np.percentile(t2[mask & (t2 > 0)], [WHITE_PERCENTILE, GREY_PERCENTILE])
    share = t2 / white
    drawn = share.clip(0) / np.maximum(share, DARKEST_TISSUE) ** 2
    # Where cortex fades into the dark around it, it passes through the level of white matter.
    rim = ~ndimage.binary_erosion(mask, iterations=RIM_VOXELS)
    drawn[rim] = np.minimum(drawn[rim], white / grey)
    return Brain(brain.scan.like((drawn * mask).astype("f4")), None, mask)
