"""Checking that a user's mask lies on the brain of a scan, in any species and contrast."""

from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.scans.masks import MAX_FILLED_SHARE

# Shares of the brain's radius, which is about 29 mm in a macaque.
LAYER = 0.035
REACH = 0.42
NOTABLE_OFFSET, LARGE_OFFSET = 0.055, 0.14
# Shifting improves the fit of a well-placed mask up to 1.15 times, and of one 2 mm off by 1.3 or more.
NEAR_GAIN = 1.25
FAR_GAIN = 1.5  # a mask that is 4 mm too loose gains up to 1.3 in a wrong place
INNER_LAYERS, OUTER_LAYERS = 7, 3  # deep enough to find the edge of the brain under a loose mask
SAMPLES = 4000
STARTS = 3  # the skull and the scalp make false peaks
STEPS = np.array(list(product((0, -1, 1), repeat=3)))


def check_placement(mask: Volume, scan: Volume, mask_path: Path, scan_path: Path) -> None:
    """Refuse a mask that lies off the brain, and so would cut its cortex. It is on the scan's grid."""
    radius_mm = float(np.cbrt(mask.mask_mm3 * 3 / (4 * np.pi)))
    start = f"{mask_path} does not lie on a brain in {scan_path}"
    remedy = "check that it was drawn on that scan"
    if mask.data.mean() > MAX_FILLED_SHARE or scan.data[mask.data].mean() < scan.data[~mask.data].mean() / 3:
        raise InputError(f"{start}: {remedy}, and that the brain is 1 and the rest 0.")
    distance_mm, gain = _best_shift(mask, scan, radius_mm)
    needed_gain = FAR_GAIN if distance_mm > LARGE_OFFSET * radius_mm else NEAR_GAIN
    if distance_mm > NOTABLE_OFFSET * radius_mm and gain > needed_gain:
        raise InputError(f"{start}, since it fits best when moved by {distance_mm:.1f} mm: {remedy}.")


def _best_shift(mask: Volume, scan: Volume, radius_mm: float) -> tuple[float, float]:
    """Find the shift after which intensity best follows the layers around the mask's outline.

    Returns its length in mm, and how many times better the fit is there.
    """
    near = mask.cropped(mask.data, OUTER_LAYERS * LAYER * radius_mm)
    layers = np.floor(near.signed_distance_mm() / (LAYER * radius_mm)).astype(int) + INNER_LAYERS
    shell = (layers >= 0) & (layers < INNER_LAYERS + OUTER_LAYERS)
    chosen = np.random.default_rng(0).permutation(shell.sum())[:SAMPLES]
    points, layers = near.points_mm(shell)[chosen], layers[shell][chosen]
    head = scan.around(points, REACH * radius_mm)
    head = head.like(np.ascontiguousarray(head.data, "f4"))

    def fit(shift_mm: np.ndarray) -> float:
        ranks = rankdata(head.sample(points + shift_mm))
        return float(np.var((np.bincount(layers, ranks) / np.bincount(layers).clip(1))[layers]))

    def refined(shift_mm: np.ndarray) -> np.ndarray:
        for halvings in (1, 2, 2, 3, 4):
            shift_mm = max(shift_mm + STEPS * step_mm / 2**halvings, key=fit)
        return shift_mm

    step_mm = REACH * radius_mm / 3
    starts = sorted(step_mm * np.array(list(product(range(-3, 4), repeat=3))), key=fit)[-STARTS:]
    best = max(map(refined, [np.zeros(3), *starts]), key=fit)
    return float(np.linalg.norm(best)), fit(best) / max(fit(np.zeros(3)), 1e-9)
