"""Blanking the voxels that would draw FreeSurfer's pial surface where it does not belong."""

from collections.abc import Sequence

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import LIMBIC
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.voxels import enclosed

MIDLINE_MM = 0.5  # one sagittal slice on either side


def claimed_twice(pials: Sequence[Mesh], grid: Volume) -> np.ndarray:
    """Return the voxels inside both pial surfaces, which FreeSurfer places independently."""
    return np.all(_insides(pials, grid), axis=0)


def misleading_in_t2(t1_pials: Sequence[Mesh], t2_pials: Sequence[Mesh], anatomy: Anatomy) -> np.ndarray:
    """Return the voxels that a T2w wrongly adds to cortex: at the midline, hippocampus and amygdala."""
    by_t1, by_t2 = (_insides(pials, anatomy.brain.scan) for pials in (t1_pials, t2_pials))
    added = (by_t2 & ~by_t1).any(0) & (np.abs(anatomy.in_template.data[..., 0]) < MIDLINE_MM)
    return added | by_t2.all(0) | np.isin(anatomy.structures, LIMBIC)


def _insides(pials: Sequence[Mesh], grid: Volume) -> np.ndarray:
    return np.array([enclosed(pial, grid.shape, grid.affine) for pial in pials])
