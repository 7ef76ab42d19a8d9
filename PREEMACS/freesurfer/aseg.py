"""Our structures, labelled as FreeSurfer's programs expect to find them."""

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, Structure, label_numbers

CORPUS_CALLOSUM, FOURTH_VENTRICLE = 253, 15
CALLOSUM_HALF_WIDTH_MM = 1.25  # less than the cortex that lines the fissure, so only commissures are caught


def aseg_without_callosum(anatomy: Anatomy) -> np.ndarray:
    """Label the structures as in FreeSurfer's aseg, which has no claustrum and no outer fluid."""
    structures = np.where(anatomy.structures == Structure.CLAUSTRUM, Structure.WHITE, anatomy.structures)
    labels = label_numbers(structures, anatomy.in_template.data[..., 0] > 0)
    labels[fourth_ventricle(anatomy)] = FOURTH_VENTRICLE
    return labels * (structures != Structure.CSF)


def with_callosum(labels: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    is_medial = np.abs(anatomy.in_template.data[..., 0]) < CALLOSUM_HALF_WIDTH_MM
    return np.where(is_medial & (anatomy.structures == Structure.WHITE), CORPUS_CALLOSUM, labels)


def fourth_ventricle(anatomy: Anatomy) -> np.ndarray:
    """Return a mask of the fourth ventricle, which would otherwise be filled as white matter."""
    grid = anatomy.brain.scan
    cerebrum = [one for one in Structure if one not in (*HINDBRAIN, Structure.CSF, Structure.VENTRICLE)]
    behind = grid.like(anatomy.probability(HINDBRAIN)).smoothed(1.5).data
    ahead = grid.like(anatomy.probability(cerebrum)).smoothed(1.5).data
    return (anatomy.structures == Structure.VENTRICLE) & (behind > ahead)
