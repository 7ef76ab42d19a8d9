"""Dura and vessels: what lies on the cortex and can be taken for it."""

from collections.abc import Iterable

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.simulation.artefacts import smooth_noise

BRIDGED_MM = 2.5  # the dura spans any cleft up to twice as wide


def hull_distance_mm(parts: Iterable[Volume]) -> np.ndarray:
    """Return the height above the nearest part's smooth envelope. Falx and tentorium run between parts."""
    heights = []
    for part in parts:
        grown = part.padded(8)
        grown = grown.like(grown.signed_distance_mm() < BRIDGED_MM)
        height = grown.like(grown.signed_distance_mm() + BRIDGED_MM).smoothed(0.6)
        heights.append(height.data[8:-8, 8:-8, 8:-8])
    return np.min(heights, axis=0)


def share_beyond(height_mm: np.ndarray, start_mm: np.ndarray | float) -> np.ndarray:
    return np.clip(0.5 + (height_mm - start_mm) / VOXEL_MM, 0, 1)


def mixed(under: np.ndarray, over: np.ndarray | float, share: np.ndarray | float) -> np.ndarray:
    return under + share * (over - under)


def vessel_share(
    pial_mm: np.ndarray, radius_mm: float, spacing_mm: float, rng: np.random.Generator
) -> np.ndarray:
    """Return each voxel's share of vessels, which wind along the surface where `pial_mm` is zero."""
    knots = max(3, round(max(pial_mm.shape) * VOXEL_MM / spacing_mm * 2))
    field = smooth_noise(pial_mm.shape, knots, rng)
    sideways_mm = field / (np.linalg.norm(np.gradient(field, VOXEL_MM), axis=0) + 1e-3)
    return 1 - share_beyond(np.hypot(sideways_mm, pial_mm - 0.8 * radius_mm), radius_mm)
