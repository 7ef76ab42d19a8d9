"""Checking that a T2w is sharp enough, and well enough aligned, to help place the surfaces."""

from dataclasses import replace

import numpy as np

from PREEMACS.anatomy.identity import detail_agreements
from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.image.volume import Volume

DETAIL_MM = (0.3, 1.0)  # between these Gaussian widths lie the sulci and the white blades
MIN_AGREEMENT = 0.55  # good pairs reach 0.7, and a T2w of 3 mm slices or 4% too large reaches 0.5


def t2_is_poor(brain: Brain) -> bool:
    """Return whether the brain has a T2w whose fine detail is not the negative of the T1w's."""
    return bool(brain.t1 and brain.t2 and -detail_agreement(brain.t1, brain.t2, brain.intact) < MIN_AGREEMENT)


def detail_agreement(first: Volume, second: Volume, mask: np.ndarray) -> float:
    """Return the correlation of two aligned scans' fine detail, or 0 if the second shows none."""
    return float(detail_agreements([first, second], mask, DETAIL_MM)[0, 1])


def without_poor_t2(anatomy: Anatomy) -> Anatomy:
    return replace(anatomy, brain=replace(anatomy.brain, t2=None)) if t2_is_poor(anatomy.brain) else anatomy
