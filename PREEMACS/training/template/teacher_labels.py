"""Starting priors for a training brain, from NMT's published labels and the brain's own."""

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.structures import HINDBRAIN, Structure
from PREEMACS.image.volume import Volume
from PREEMACS.training.common.sources import Nmt, TrainingBrain

PRIOR_SIGMA_MM = 0.4  # about the error of registration. More would wear thin structures away.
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
    (54, 57, Structure.PALLIDUM),
    (58, 59, Structure.WHITE),  # ansa lenticularis and anterior commissure
    (60, 60, Structure.PALLIDUM),
    (61, 68, Structure.WHITE),  # septum and basal forebrain, which have no class and lie under no cortex
    (69, 99, Structure.VENTRAL_DIENCEPHALON),
    (103, 104, Structure.VENTRAL_DIENCEPHALON),
    (105, 155, Structure.THALAMUS),
    (156, 240, Structure.BRAINSTEM),
    (241, 250, Structure.CEREBELLAR_WHITE),
    (251, 278, Structure.CEREBELLAR_CORTEX),
    (279, 330, Structure.BRAINSTEM),
)
ASEG_VENTRICLES = (4, 43, 5, 44, 31, 63)  # with the inferior horns and choroid plexus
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
    """Return priors on `grid` from NMT's labels, and from the brain's own for its lateral ventricles.

    The rest of the public asegs is left out. They have no claustrum, and put the central grey into the
    cerebellum, the septum into cortex, and most of the ventral diencephalon into the brainstem.
    """
    nmt, one_hot = nmt_structures(brain.nmt), np.eye(len(Structure), dtype="f4")
    nmt = nmt.cropped(nmt.data != Structure.CSF, margin_mm=1)
    priors = nmt.like(one_hot[nmt.data]).sample(brain.in_nmt(grid).data)
    if aseg := brain.optional("aseg"):
        ventricles = np.isin(aseg.resampled(grid, order=0).data, ASEG_VENTRICLES)
        priors[ventricles] = (priors[ventricles] + one_hot[Structure.VENTRICLE]) / 2
    return grid.like(priors).smoothed(PRIOR_SIGMA_MM)
