"""The part of a brain that lies beyond the scan's field of view."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from PREEMACS.anatomy.contrast import with_t1_contrast
from PREEMACS.anatomy.linear_fit import align
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.image.distances import distance_to
from PREEMACS.image.volume import Volume, flanked
from PREEMACS.preprocessing.damage_search import ALL_NEIGHBOURS
from PREEMACS.preprocessing.pose import UPRIGHT, Pose, find_pose
from PREEMACS.quality.metrics import is_stripped

TISSUE_LEVEL = 0.7  # times a T1w's median in the brain, which is just under that of cortex
MIN_CUT_MM2 = 30.0  # a crop that only touches the brain shows less tissue on its face
MIN_STRIPPED_CUT_MM2 = 40.0  # the last slice of a whole, stripped brain shows less than this
BRAINSTEM_END_MM = 14.0
MASK_SHORTFALL_VOXELS = 2  # a mask ends just short of a cut, and the gap would part the brain from its graft
FIT_MARGIN_VOXELS = 20
SKIRT_MM = 4.0  # this far around a cut, cortex lies too near to the edge of the scan to be measured
OVERHANG_MM = 1.2  # this depth behind a cut counts as hidden even where the template has ended


@dataclass(frozen=True)
class Cut:
    """What a scan that ends inside the brain has lost."""

    lost: Volume  # a mask on the head's grid
    whole: Volume  # the template's mask, placed on what is left of the brain

    @classmethod
    def of(cls, head: Brain, pose: Pose | None = None) -> Self | None:
        scan, template, is_bare = head.scan, Template(), is_stripped(head.scan, head.mask)
        unseen = _outside_box(scan.data > 0) if is_bare else _outside_outline(scan.data > 0)
        faces = _cut_faces(head, unseen, MIN_STRIPPED_CUT_MM2 if is_bare else MIN_CUT_MM2)
        if not faces.any():
            return None
        seen = scan.like(head.mask & ~unseen)
        to_template = np.linalg.inv((pose or find_pose(scan, seen, template, UPRIGHT)).from_template)
        faces[faces] = ~_is_brainstem(apply_affine(to_template, scan.points_mm(faces)), template)
        faces = _large_parts(faces, scan, MIN_CUT_MM2)
        if not faces.any():
            return None
        # A pose follows the outline too, and so squeezes the template into the part that was scanned.
        to_template = align(template.t1.padded(FIT_MARGIN_VOXELS), scan, seen.data, to_template, "Affine")
        whole = template.mask.moved(np.linalg.inv(to_template))
        return cls(scan.like(_lost(seen, unseen, faces, whole)), whole)


def beyond_field_of_view(head: Brain) -> np.ndarray:
    """Return the voxels that hold brain, to judge by the template, and were not scanned."""
    return cut.lost.data if (cut := Cut.of(head)) else np.zeros_like(head.mask)


def _lost(seen: Volume, unseen: np.ndarray, faces: np.ndarray, whole: Volume) -> np.ndarray:
    """Return the template's unseen part behind the faces, with as wide a margin as the brain's mask has."""
    height_mm = seen.like(whole.resampled(seen).data > 0.5).signed_distance_mm()
    margin_mm = np.quantile(height_mm[~unseen], seen.data[~unseen].mean())
    missing = unseen | ndimage.binary_dilation(unseen, iterations=MASK_SHORTFALL_VOXELS) & ~seen.data
    distance_mm, first_layer = distance_to(faces, seen.spacing_mm), unseen & ndimage.binary_dilation(~unseen)
    behind = missing & (distance_mm < OVERHANG_MM) | first_layer & (distance_mm < SKIRT_MM)
    parts, _ = ndimage.label(behind | missing & (height_mm <= margin_mm), ALL_NEIGHBOURS)
    return np.isin(parts, parts[behind])


def _is_brainstem(places_mm: np.ndarray, template: Template) -> np.ndarray:
    """Return which places of the template lie at the end of the brainstem, which every scan cuts."""
    brain_mm = template.mask.points_mm(template.mask.data)
    return np.linalg.norm(places_mm - brain_mm[brain_mm[:, 2].argmin()], axis=1) < BRAINSTEM_END_MM


def _cut_faces(head: Brain, unseen: np.ndarray, least_mm2: float) -> np.ndarray:
    """Return the patches of tissue that the unscanned voxels touch."""
    edge = ndimage.binary_dilation(unseen) & ~unseen
    mask = (head.mask | ndimage.binary_dilation(head.mask, mask=edge)) & ~unseen
    t1 = with_t1_contrast(replace(head, mask=mask)).scan.data
    return _large_parts(mask & edge & (t1 > TISSUE_LEVEL * np.median(t1[mask])), head.scan, least_mm2)


def _large_parts(sheets: np.ndarray, grid: Volume, least_mm2: float) -> np.ndarray:
    parts, _ = ndimage.label(sheets, ALL_NEIGHBOURS)
    return sheets & (np.bincount(parts.ravel()) * grid.voxel_mm3 ** (2 / 3) >= least_mm2)[parts]


def _outside_outline(signal: np.ndarray) -> np.ndarray:
    """Return the blank voxels outside the scan. Dark bone is blank too, but has signal on both sides."""
    return ~np.any([flanked(signal, axis) for axis in range(3)], axis=0)


def _outside_box(signal: np.ndarray) -> np.ndarray:
    unseen = np.ones_like(signal)
    unseen[ndimage.find_objects(signal.view("u1"))[0]] = False
    return unseen
