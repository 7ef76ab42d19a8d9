"""Cortex that cannot be told from the white matter under it, as where an infant has no myelin yet."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from PREEMACS.anatomy.damage import Damage, beyond_rim_mm
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.image.volume import Volume
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.damaged_cortex import large_patches

WHITE_DEPTH_MM = 0.4  # within all but the thinnest blades
FAINT_CONTRAST = 0.03
PATCH_ROUNDS = 20  # rounds of smoothing, so that noise makes no faint patch
MIN_PATCH_MM2 = 25.0  # a boundary is carried across a smaller patch. Adults have patches of up to 16 mm².
BESIDE_DAMAGE_MM = 3.0  # vertices that are lost this near to damage are its margin
REACH_MM = 1.5  # from the middle of the cortex to just beyond its boundaries


def white_contrast(half: Hemisphere, t1: Volume) -> np.ndarray:
    """Return white minus grey over their mean, across the white surface at each vertex."""
    white = t1.sample(half.white.points - WHITE_DEPTH_MM * half.white.normals)
    grey = t1.sample(half.midthickness.points)
    return 2 * (white - grey) / (white + grey + 1e-30)


def is_faint(half: Hemisphere, contrast: np.ndarray) -> np.ndarray:
    return half.cortex & (half.white.smooth_within(contrast, half.cortex, PATCH_ROUNDS) < FAINT_CONTRAST)


def without_faint_patches(half: Hemisphere, t1: Volume) -> Hemisphere:
    """Take out of the cortex the patches where the white surface, and so thickness, is a guess."""
    faint = large_patches(half.white, is_faint(half, white_contrast(half, t1)), MIN_PATCH_MM2)
    return replace(half, cortex=half.cortex & ~faint, damaged=half.lost | faint) if faint.any() else half


def with_faint_hidden(brain: Brain, halves: dict[str, Hemisphere]) -> Brain:
    """Mark as hidden the voxels of all cortex that has no value, although no damage is near it."""
    points = np.vstack([half.midthickness.points for half in halves.values()])
    faint = np.concatenate([half.lost for half in halves.values()])
    if brain.damage is not None:
        faint &= beyond_rim_mm(brain.scan.like(brain.damage)).sample(points) > BESIDE_DAMAGE_MM
    if not faint.any():
        return brain
    damage = np.zeros(brain.mask.shape, "u1") if brain.damage is None else brain.damage.copy()
    voxels_mm = brain.scan.points_mm(intact := brain.mask & (damage == 0))
    _, nearest = KDTree(points).query(voxels_mm, distance_upper_bound=REACH_MM)
    damage[intact] = np.append(faint, False)[nearest] * Damage.HIDDEN
    return replace(brain, damage=damage)
