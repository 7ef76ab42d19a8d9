"""Starting priors for a training brain, from NMT's published labels and the brain's own."""

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.structures import HINDBRAIN, Structure, freesurfer_labels
from PREEMACS.io.volume import Volume
from PREEMACS.training.common.sources import Nmt, TrainingBrain

PRIOR_SIGMA_MM = 0.6  # the paper's three voxels at half maximum
NMT_CORTEX, NMT_DEEP_GREY, NMT_WHITE = 2, 3, 4
CHARM_LOBES = (1, 90, 138, 231)  # in the order of LOBES
# SARM numbers its tree depth first, so each branch is a range.
SARM_RANGES = (
    (3, 8, Structure.CLAUSTRUM),
    (11, 14, Structure.HIPPOCAMPUS),
    (16, 41, Structure.AMYGDALA),
    (45, 47, Structure.CAUDATE),
    (48, 48, Structure.PUTAMEN),
    (51, 53, Structure.ACCUMBENS),
    (54, 60, Structure.PALLIDUM),
    (61, 99, Structure.VENTRAL_DIENCEPHALON),
    (103, 104, Structure.VENTRAL_DIENCEPHALON),
    (105, 155, Structure.THALAMUS),
    (156, 240, Structure.BRAINSTEM),
    (241, 250, Structure.CEREBELLAR_WHITE),
    (251, 278, Structure.CEREBELLAR_CORTEX),
    (279, 330, Structure.BRAINSTEM),
)
OTHER_ASEG_NUMBERS = {
    Structure.VENTRICLE: (5, 44, 31, 63),  # inferior horns and choroid plexus
    Structure.CSF: (14, 15),  # third and fourth ventricles
    Structure.WHITE: (86, 251, 252, 253, 254, 255),  # corpus callosum
}
UNLABELLED = 255


def nearest_label(labels: np.ndarray, known: np.ndarray) -> np.ndarray:
    return labels[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]


def nmt_structures(nmt: Nmt) -> Volume:
    tissue = nmt.load("{}_segmentation")
    sarm = nmt.load("supplemental_SARM/SARM_6_in_{}").data
    cerebellum = nmt.load("supplemental_masks/{}_cerebellum_mask").data > 0
    grey = np.where(tissue.data == NMT_CORTEX, Structure.CORTEX, UNLABELLED)
    for first, last, structure in SARM_RANGES:
        grey[(sarm >= first) & (sarm <= last)] = structure
    nearest = nearest_label(grey, grey != UNLABELLED)
    labels = np.where(np.isin(tissue.data, [NMT_CORTEX, NMT_DEEP_GREY, NMT_WHITE]), nearest, Structure.CSF)
    white = tissue.data == NMT_WHITE
    labels[white & (grey == UNLABELLED) & ~np.isin(nearest, HINDBRAIN)] = Structure.WHITE
    labels[cerebellum & (labels != Structure.CSF)] = Structure.CEREBELLAR_CORTEX
    labels[white & (labels == Structure.CEREBELLAR_CORTEX)] = Structure.CEREBELLAR_WHITE
    ventricles = nmt.load("supplemental_masks/{}_ventricles").data > 0
    on_midline = np.abs(tissue.points_mm()[..., 0]) < 1.5
    third = on_midline & np.isin(nearest, [Structure.THALAMUS, Structure.VENTRAL_DIENCEPHALON])
    third_or_fourth = third | np.isin(nearest, HINDBRAIN)
    labels[ventricles] = np.where(third_or_fourth[ventricles], Structure.CSF, Structure.VENTRICLE)
    return tissue.like(labels)


def nmt_lobes(nmt: Nmt) -> Volume:
    """Return one channel per lobe, extended from the cortex to every voxel."""
    charm = nmt.load("supplemental_CHARM/CHARM_1_in_{}")
    return charm.like(nearest_label(charm.data, charm.data > 0)[..., None] == np.array(CHARM_LOBES))


def starting_priors(brain: TrainingBrain, grid: Volume) -> Volume:
    """Return priors on `grid` from NMT's labels, averaged with the brain's own labels where it has any."""
    nmt = nmt_structures(brain.nmt)
    priors = nmt.like(_one_hot(nmt.data)).sample(brain.in_nmt(grid).data)
    if aseg := brain.optional("aseg"):
        own = _aseg_structures(aseg.resampled(grid, order=0).data)
        # These asegs put sulcal fluid, thin white blades and the claustrum into broader labels.
        finer = priors[..., [Structure.CSF, Structure.CORTEX, Structure.WHITE, Structure.CLAUSTRUM]].sum(-1)
        too_broad = np.isin(own, [Structure.CORTEX, Structure.WHITE]) & (finer > 0.5)
        informative = (own != UNLABELLED) & ~too_broad
        priors[informative] = (priors[informative] + _one_hot(own[informative])) / 2
    return grid.like(priors).smoothed(PRIOR_SIGMA_MM)


def _aseg_structures(aseg: np.ndarray) -> np.ndarray:
    lookup = np.full(256, UNLABELLED)
    for structure, label in freesurfer_labels().items():
        lookup[[label.left, label.right, *OTHER_ASEG_NUMBERS.get(structure, ())]] = structure
    return lookup[aseg.astype("u1")]


def _one_hot(labels: np.ndarray) -> np.ndarray:
    return np.eye(len(Structure), dtype="f4")[labels]
