"""Metrics of the cortex and the white matter under it, which need no air and no skull.

Regions come from the atlas, since labels that follow the intensities would flatter a noisy scan.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage, stats

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.image.filters import boxes
from PREEMACS.image.volume import Volume
from PREEMACS.quality.glossary import CORTEX_METRICS

MIN_CONTRAST = 0.01  # of the white level, so that a scan with none gets the worst values
FLUID_LEVEL = 0.5  # of the grey level
TENSOR_STRIDE = 25  # one voxel of cortex in so many is used


def cortex_metrics(anatomy: Anatomy) -> dict[str, float]:
    t1, mask = anatomy.brain.scan, anatomy.brain.intact
    white, cortex = anatomy.prior([Structure.WHITE]), anatomy.prior([Structure.CORTEX])
    inner = ndimage.binary_erosion(mask, iterations=2)
    sure_white, sure_grey = (white > 0.9) & mask, (cortex > 0.7) & mask
    deep, border = ndimage.binary_erosion(sure_white, iterations=2), (white > 0.2) & (cortex > 0.2) & inner
    sheet, cerebrum = (cortex > 0.4) & inner, (white + cortex > 0.85) & (cortex > 0.2)
    cerebrum &= ~anatomy.brain.spoiled
    if not all(region.any() for region in (sure_grey, deep, border, sheet, cerebrum)):
        return dict.fromkeys(CORTEX_METRICS, np.nan)
    white_level, grey_level = np.median(t1.data[sure_white]), np.median(t1.data[sure_grey])
    contrast = max(white_level - grey_level, MIN_CONTRAST * white_level)
    scan = t1.like(t1.data / contrast)
    half, one, two = (scan.smoothed(sigma_mm).data for sigma_mm in (0.5, 1, 2))
    expected = t1.like(white * white_level + (cortex + FLUID_LEVEL * (1 - white - cortex)) * grey_level)
    departure = two[cerebrum].clip(0.05 * grey_level / contrast) / expected.smoothed(2).data[cerebrum]
    fine, broad = _structure_tensors(scan, 0.3, 3, sheet), _structure_tensors(scan, 0.6, 5, sheet)
    fine_slopes, broad_slopes = (np.sqrt(np.linalg.eigvalsh(tensors).clip(1e-9)) for tensors in (fine, broad))
    labelled = anatomy.probability([Structure.WHITE])
    return {
        "contrast": contrast / white_level,
        "cortex_cnr": 1 / np.median(fine_slopes[:, 0]),  # along the sheet, little changes but noise
        "edge_slope": np.median(fine_slopes[:, 2]),
        "layer_disorder": np.median(broad_slopes[:, 0] / broad_slopes[:, 2]),
        "isotropy": _isotropy(fine),
        "edge_detail": _spread((half - one)[border]),
        "fine_detail": _spread((scan.data - half)[border]) / _spread((half - one)[border]),
        "white_mottle": _spread((half - one)[deep]),
        "unevenness": np.log(departure).std(),
        "white_share": labelled.sum() / white.sum(),
        "white_folding": _surface_area(labelled) / _surface_area(white),
    }


def _structure_tensors(scan: Volume, sigma_mm: float, width_voxels: int, where: np.ndarray) -> np.ndarray:
    """Return the gradient's local mean products (n, 3, 3), whose eigenvalues do not depend on pose."""
    voxels = np.unravel_index(np.flatnonzero(where)[::TENSOR_STRIDE], where.shape)
    slopes = np.gradient(scan.smoothed(sigma_mm).data, *scan.spacing_mm.tolist())
    tensors = np.empty((len(voxels[0]), 3, 3))
    for i, j in combinations_with_replacement(range(3), 2):
        products = boxes(slopes[i] * slopes[j], [width_voxels] * 3)
        tensors[:, i, j] = tensors[:, j, i] = products[voxels]
    return np.nan_to_num(tensors, posinf=0, neginf=0)


def _isotropy(tensors: np.ndarray) -> float:
    """Return the slope in the most blurred direction over the mean slope. Strong edges weigh less."""
    energy = np.trace(tensors, axis1=1, axis2=2)
    by_direction = np.linalg.eigvalsh((tensors / (energy + np.median(energy) + 1e-30)[:, None, None]).mean(0))
    return float(np.sqrt(by_direction[0] / by_direction.mean()))


def _spread(values: np.ndarray) -> np.floating:
    return stats.median_abs_deviation(values, scale="normal")


def _surface_area(probability: np.ndarray) -> np.floating:
    return np.sum([abs(np.diff(probability, axis=axis)).sum() for axis in range(3)])
