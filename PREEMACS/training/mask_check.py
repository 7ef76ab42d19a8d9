"""Whether a mask belongs to a scan, in any species and contrast."""

from itertools import product

import numpy as np
from scipy.stats import rankdata

from PREEMACS.io.volume import Volume

MAX_MASK_SHARE = 0.9  # of the scan's voxels: even a tight box around a brain is half empty
# Of the brain's radius, which makes about 1 mm and 4 mm in a macaque.
LAYER, SHIFT = 0.035, 0.14
BETTER_FIT = 1.1


def lies_on_brain(mask: Volume, scan: Volume) -> bool:
    """Intensity follows the layers around a true outline better than around any shifted copy."""
    if mask.data.mean() > MAX_MASK_SHARE or scan.data[mask.data].mean() < scan.data[~mask.data].mean() / 3:
        return False
    radius_mm = np.cbrt(mask.data.sum() * mask.voxel_mm3 * 3 / (4 * np.pi))
    near = mask.cropped(mask.data, SHIFT * radius_mm)
    layers = np.floor(near.signed_distance_mm() / (LAYER * radius_mm)).astype(int) + 4
    shell = (layers >= 0) & (layers < 8)
    every = slice(None, None, 1 + shell.sum() // 20_000)
    points, layers = near.points_mm(shell)[every], layers[shell][every]

    def fit(direction: np.ndarray) -> float:
        shift_mm = SHIFT * radius_mm * direction / max(np.linalg.norm(direction), 1)
        ranks = rankdata(scan.sample(points + shift_mm))
        return float(np.var((np.bincount(layers, ranks) / np.bincount(layers).clip(1))[layers]))

    return max(map(fit, np.array(list(product((-1, 0, 1), repeat=3))))) <= BETTER_FIT * fit(np.zeros(3))
