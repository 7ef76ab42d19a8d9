"""Telling whether aligned scans show one brain. Folds differ between animals as fingerprints do."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from PREEMACS.image.volume import Volume

FOLDS_MM = (0.6, 1.2)  # between these Gaussian widths lie the folds, and little of the noise
MIN_DEPTH_MM = 2.5  # all brains have much the same rim
# Rescans reach 0.97, also when one is noisy or coarse. Two animals reach 0.6, and two simulated ones 0.8.
MIN_FOLD_AGREEMENT = 0.83


def detail_agreements(scans: Sequence[Volume], mask: np.ndarray, band_mm: tuple[float, float]) -> np.ndarray:
    """Return the correlations (scan, scan) of the detail between two Gaussian widths, deep in `mask`."""
    seen = np.logical_and.reduce([mask, *(scan.data > 0 for scan in scans)])
    inner = ndimage.binary_erosion(seen, iterations=round(MIN_DEPTH_MM / scans[0].spacing_mm.min()))
    if inner.sum() < 2:
        return np.eye(len(scans))
    fine_mm, broad_mm = band_mm
    details = [(scan.smoothed(fine_mm).data - scan.smoothed(broad_mm).data)[inner] for scan in scans]
    return np.nan_to_num(np.corrcoef(details))


def are_one_brain(scans: Sequence[Volume], mask: np.ndarray) -> np.ndarray:
    """Return which pairs (scan, scan) have the same folds. They are of one contrast, and on one grid."""
    return detail_agreements(scans, mask, FOLDS_MM) >= MIN_FOLD_AGREEMENT
