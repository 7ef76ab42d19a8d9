"""Edits that help FreeSurfer find a macaque's white matter, on its scale where white matter is 110."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, UNDER_WHITE_SURFACE, Structure
from PREEMACS.anatomy.template import LOBES
from PREEMACS.formats.freesurfer import WHITE_LEVEL
from PREEMACS.formats.gifti import read_values
from PREEMACS.freesurfer.aseg import fourth_ventricle

CLAUSTRUM_RISE = 30
BRIGHT_GREY, MOST_DARKENING = 80, 20
BLEND_MM = 0.3  # a sharp edge would look like a boundary between tissues
PRECENTRAL_REACH_MM = 7.0  # from the floor of the central sulcus, up its front wall and over the crown
# Below this share of the cerebrum's height, the frontal and parietal lobes meet far from motor cortex.
ABOVE_INSULA = 0.58
UNDER_CORTEX_MM = 0.8  # any deeper, the strict thresholds would only make holes in the white matter
MIN_WHITE, FILLED, ADDED, ERASED = 5, 250, 255, 1  # what the values of wm.mgz mean
RARELY_CORTEX = 0.2
DEEP = [one for one in UNDER_WHITE_SURFACE if one != Structure.CLAUSTRUM]


def with_bright_subcortex(brain: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    """Blend the ventricles and deep nuclei to the white level, and raise the claustrum towards it."""
    deep, claustrum = (
        anatomy.brain.scan.like(region).smoothed(BLEND_MM).data
        for region in (_subcortex(anatomy, DEEP), anatomy.structures == Structure.CLAUSTRUM)
    )
    raised = brain + claustrum * np.clip(WHITE_LEVEL - brain, 0, CLAUSTRUM_RISE)
    return raised + deep * (WHITE_LEVEL - raised)


def filled_white(white: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    """Add all that lies under the white surface to a white matter volume, and remove the hindbrain."""
    deep = _subcortex(anatomy, UNDER_WHITE_SURFACE)
    # A nucleus's rim is part white, and so is taken for cortex by its intensity.
    is_rim = (anatomy.structures == Structure.CORTEX) & (anatomy.prior([Structure.CORTEX]) < RARELY_CORTEX)
    deep |= ndimage.binary_dilation(deep, iterations=2) & (is_rim | (anatomy.structures == Structure.WHITE))
    is_hindbrain = np.isin(anatomy.structures, HINDBRAIN) | fourth_ventricle(anatomy)
    return np.where(deep & (white < MIN_WHITE), FILLED, white) * ~is_hindbrain


def bright_cortex(anatomy: Anatomy) -> np.ndarray:
    """Return HICPO's regions: the voxels nearest to the precentral gyrus and the occipital lobe."""
    template, inside = anatomy.template, anatomy.brain.mask
    points, lobes = template.surface("white").points, read_values(template.lobes_path)
    frontal, parietal, occipital = (
        lobes == LOBES.index(name) for name in ("frontal", "parietal", "occipital")
    )
    is_high = points[:, 2] > points[:, 2].min() + ABOVE_INSULA * np.ptp(points[:, 2])
    is_near = KDTree(points[parietal & is_high]).query(points)[0] < PRECENTRAL_REACH_MM
    is_bright = occipital | (frontal & is_high & is_near)
    as_left = anatomy.in_template.data[inside]
    as_left[:, 0] = -np.abs(as_left[:, 0])
    regions = anatomy.brain.scan.scattered(is_bright[KDTree(points).query(as_left, eps=0.5)[1]], inside, bool)
    cortex = anatomy.brain.scan.like(anatomy.structures == Structure.CORTEX)
    near_cortex = cortex.signed_distance_mm() < UNDER_CORTEX_MM
    return regions.data & near_cortex & ~np.isin(anatomy.structures, [*UNDER_WHITE_SURFACE, *HINDBRAIN])


def darkened(brain: np.ndarray, usual: np.ndarray, strict: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Darken myelinated cortex (HICPO): the voxels of `regions` that only `usual` calls white matter."""
    dropped = regions & (usual >= MIN_WHITE) & (strict < MIN_WHITE)
    return brain - dropped * np.clip(brain - BRIGHT_GREY, 0, MOST_DARKENING)


def with_edit(white: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Mark the voxels that a user changed with the values that FreeSurfer knows as edits."""
    return np.select([after & ~before, before & ~after], [ADDED, ERASED], white)


def _subcortex(anatomy: Anatomy, structures: Sequence[Structure]) -> np.ndarray:
    return np.isin(anatomy.structures, structures) & ~fourth_ventricle(anatomy)
