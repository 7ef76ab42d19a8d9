"""Painting the template's tissue over damage, so that the steps which expect a whole brain get one.

Nothing is measured in a graft. It only carries the surfaces across the gap.
"""

from dataclasses import replace

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.tissue_model import loosened
from PREEMACS.image.volume import Volume

SHARPNESS = 3  # priors to this power have edges about as sharp as a scan's


def grafted(anatomy: Anatomy) -> Anatomy:
    return painted_over(filled_in(anatomy))


def filled_in(anatomy: Anatomy) -> Anatomy:
    """Give the damaged voxels the template's tissue probabilities."""
    if anatomy.brain.damage is None:
        return anatomy
    spoiled, posteriors = anatomy.brain.spoiled, anatomy.posteriors.data.copy()
    sharp = loosened(anatomy.template.priors_at(anatomy.in_template.data[spoiled])) ** SHARPNESS
    posteriors[spoiled] = sharp / sharp.sum(1, keepdims=True)
    return replace(anatomy, posteriors=anatomy.posteriors.like(posteriors))


def painted_over(anatomy: Anatomy) -> Anatomy:
    """Paint the damaged voxels from their tissue probabilities, at the intact tissues' own levels."""
    brain = anatomy.brain
    if brain.damage is None:
        return anatomy

    def painted(scan: Volume) -> Volume:
        seen, data = brain.intact & (scan.data > 0), scan.data.copy()
        members = (scan.data[seen & (anatomy.structures == structure)] for structure in Structure)
        levels = [np.median(values) if values.size else np.nan for values in members]
        levels = np.nan_to_num(levels, nan=np.nan_to_num(levels[Structure.CORTEX]))
        # A second scan that covers only a slab is not painted beyond it.
        spoiled = brain.spoiled & ((data > 0) | (scan is brain.scan))
        data[spoiled] = anatomy.posteriors.data[spoiled] @ levels
        return scan.like(data)

    t1, t2 = (painted(scan) if scan else None for scan in (brain.t1, brain.t2))
    return replace(anatomy, brain=replace(brain, t1=t1, t2=t2, mask=brain.whole))
