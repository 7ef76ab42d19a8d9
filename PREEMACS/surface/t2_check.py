"""Checking that a T2w is sharp enough, and well enough aligned, to help place the surfaces."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.io.volume import Volume

DETAIL_MM = (0.3, 1.0)  # between these Gaussian widths lie the sulci and the white blades
MIN_DEPTH_MM = 2.5  # the brain's rim is dark in both contrasts
MIN_AGREEMENT = 0.55  # good pairs reach 0.7, and a T2w of 3 mm slices or 4% too large reaches 0.5


def t2_is_poor(brain: Brain) -> bool:
    """Return whether the brain has a T2w whose fine detail is not the negative of the T1w's."""
    return bool(brain.t1 and brain.t2 and -detail_agreement(brain.t1, brain.t2, brain.intact) < MIN_AGREEMENT)


def detail_agreement(first: Volume, second: Volume, mask: np.ndarray) -> float:
    """Return the correlation of two aligned scans' fine detail, or 0 if the second shows none."""
    seen = mask & (second.data > 0)
    inner = ndimage.binary_erosion(seen, iterations=round(MIN_DEPTH_MM / first.spacing_mm.min()))
    if inner.sum() < 2:
        return 0.0
    fine_mm, broad_mm = DETAIL_MM
    details = [(s.smoothed(fine_mm).data - s.smoothed(broad_mm).data)[inner] for s in (first, second)]
    return float(np.nan_to_num(np.corrcoef(details)[0, 1]))


def without_poor_t2(anatomy: Anatomy) -> Anatomy:
    return replace(anatomy, brain=replace(anatomy.brain, t2=None)) if t2_is_poor(anatomy.brain) else anatomy
