"""Telling zeros that mark missing values outside a mask from the true zeros of a thresholded map."""

from collections.abc import Callable
from enum import Enum

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.neighbours import MIN_MASK_SHARE, Neighbours, piles_up

NEAR_ZERO, MAX_FADED_RIM = 0.1, 0.6  # both are shares of the median magnitude of a map's values
SATURATED = 0.98  # a value above this share of the highest is saturated
MIN_SATURATED_SHARE = 0.05  # a probability is saturated in more of its places than this
MAX_CUT_RIM = 0.4  # a thresholded map's rim lies less than this far from its lowest magnitude to its median
MAX_SLOPED_RIM = 0.85  # a map that is cut off at zero has a rim under this share of the next value inwards
# In a map with one value for each region, at least this share of neighbours are equal.
MIN_PAINTED_SHARE = 0.5
# A mask of the brain or cortex holds the first share of the cortex, and comes near to the second.
MIN_FILLED_SHARE, MIN_NEAR_SHARE = 0.7, 0.98
BINARY = (1, 255)
NEAR_MM, NEAR_LEVEL = 1.5, 0.05  # a mask with this blur stays above this level for 2.5 mm


class Edge(Enum):
    """How a map's values end where its zeros begin."""

    FADES = "they fall to zero, as a probability does"
    THRESHOLD = "they fall to a lowest size, and are cut off there"
    STEP = "they are flat or evenly spread, so the zeros could be values or a mask's"
    MASK = "they are cut off at any size"


def edge_of(found: Neighbours) -> Edge:
    sizes = abs(found.values)
    filled, rim, inner = sizes[found.is_filled], sizes[found.is_rim], sizes[found.is_filled & ~found.is_rim]
    if not rim.size:
        return Edge.FADES
    lowest, at_rim, typical = filled.min(), np.median(rim), np.median(inner if inner.size else filled)
    is_low = np.percentile(rim, 5) < NEAR_ZERO * typical and at_rim < MAX_FADED_RIM * typical
    if at_rim < NEAR_ZERO * typical or (is_low and _fall_at_rim(found) < MAX_FADED_RIM):
        return Edge.FADES
    if lowest < NEAR_ZERO * typical and np.mean(filled > SATURATED * filled.max()) > MIN_SATURATED_SHARE:
        return Edge.FADES  # a probability, in voxels too coarse to show it fade
    first, second = found.values[found.filled_pairs]
    if np.sum(first == second) >= MIN_PAINTED_SHARE * len(first):
        return Edge.STEP
    is_cut_off = lowest > NEAR_ZERO * typical or _fall_at_rim(found) < MAX_SLOPED_RIM
    if is_cut_off and at_rim - lowest < MAX_CUT_RIM * (typical - lowest):
        return Edge.THRESHOLD
    return Edge.STEP if lowest > NEAR_ZERO * typical and piles_up(filled) else Edge.MASK


def _fall_at_rim(found: Neighbours) -> float:
    """Return the usual size of a value at the rim over that of its inner neighbour. For noise it is 1."""
    pairs = np.asarray(found.filled_pairs)
    outer, inner = np.hstack([pairs, pairs[::-1]])
    steps = found.is_rim[outer] & ~found.is_rim[inner]
    return (
        float(np.median(abs(found.values[outer[steps]] / found.values[inner[steps]]))) if steps.any() else 0
    )


def largest_of(maps: np.ndarray) -> np.ndarray:
    """Return the largest magnitude along the last axis, which is zero only where all maps are."""
    return np.fmax(np.fmax.reduce(maps, -1), -np.fmin.reduce(maps, -1))


def masked_voxels(
    sizes: Volume, cortex_mm: np.ndarray, is_in_brain: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the zero voxels that are missing values: none of them, those outside the brain, or all.

    `cortex_mm` has points in the middle of the cortex, and `is_in_brain` judges points of the volume.
    """
    found, is_zero = Neighbours.in_volume(sizes.data), sizes.data == 0
    if found.zero_share < MIN_MASK_SHARE or (edge := edge_of(found)) == Edge.FADES:
        return np.zeros_like(is_zero)
    filled = sizes.like((~is_zero).astype("f4"))
    near = filled.smoothed(max(NEAR_MM, sizes.spacing_mm.max()))
    fills_cortex = (
        filled.sample(cortex_mm).mean() > MIN_FILLED_SHARE
        and np.mean(near.sample(cortex_mm) > NEAR_LEVEL) > MIN_NEAR_SHARE
    )
    is_binary = np.isin(found.values[found.is_filled], BINARY).all()
    if edge == Edge.MASK or (edge == Edge.STEP and fills_cortex and not is_binary):
        return is_zero
    beside = is_zero & (near.data > 0)  # further off, zeros have nothing to dilute
    return sizes.scattered(~is_in_brain(sizes.points_mm(beside)), beside, bool).data
