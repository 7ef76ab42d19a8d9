"""Making the boundaries obey a white matter mask that a user has corrected."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.image.volume import Volume
from PREEMACS.surface.boundaries import Boundaries, found_again


def edited_boundaries(
    automatic: Boundaries, before: np.ndarray, after: np.ndarray, anatomy: Anatomy
) -> Boundaries:
    """Follow the voxels that the user changed from `before` to `after`, and keep finer detail elsewhere."""
    edit = np.where(before == after, automatic.white_mask, after)
    added, removed = edit & ~automatic.white_mask, automatic.white_mask & ~edit
    if not (added | removed).any():
        return automatic

    def repainted(scan: Volume) -> Volume:
        data = scan.data.copy()
        for region, structure in ((added, Structure.WHITE), (removed, Structure.CORTEX)):
            tissue = scan.data[(anatomy.structures == structure) & (scan.data > 0)]
            data[region] = np.median(tissue) if tissue.size else 0
        return scan.like(data * (scan.data > 0))

    # The network looks again at scans that agree with the edit, so that the pial boundary follows too.
    brain = anatomy.brain
    t1, t2 = (repainted(scan) if scan else None for scan in (brain.t1, brain.t2))
    brain = replace(brain, t1=t1, t2=t2)
    found = found_again(automatic, added | removed, replace(anatomy, brain=brain))
    drawn_mm = brain.scan.like(edit).signed_distance_mm()
    white_mm = np.where(ndimage.binary_dilation(added | removed, iterations=2), drawn_mm, found.white_mm.data)
    white, pial, erased = map(brain.scan.like, (white_mm, np.minimum(found.pial_mm.data, white_mm), removed))
    return replace(found, white_mm=white, pial_mm=pial, erased=erased)
