"""The input channels of the boundary network, for both training and inference."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.anatomy.template import Template

ATLAS_GROUPS = ([Structure.WHITE], [Structure.CORTEX], UNDER_WHITE_SURFACE, (*HINDBRAIN, *LIMBIC))
ATLAS_SIGMA_MM = 0.5
MIN_FLUID_CONTRAST = 0.2  # of the cortex's level


class Levels(NamedTuple):
    """A scan's usual tissue intensities. That of fluid tells a narrow sulcus from a wider, paler one."""

    grey: float
    white: float
    fluid: float


def network_input(anatomy: Anatomy, with_t2: bool = True) -> np.ndarray:
    t1, t2 = anatomy.brain.scan.data, anatomy.brain.t2
    regions = tissue_regions(anatomy)
    t2_data, t2_levels = np.zeros_like(t1), Levels(1, 1, 1)
    if with_t2 and t2 and (t2.data[regions[0]] > 0).any():
        t2_levels = measure_levels(t2.data, regions)
        # Specks of no signal in bone and air are not gaps in the scan's coverage.
        covered = ndimage.binary_closing(t2.data > 0, iterations=2)
        t2_data = np.maximum(t2.data, 1e-3 * t2_levels.grey * covered)
    scans = scan_channels(t1, measure_levels(t1, regions), t2_data, t2_levels)
    return np.concatenate([scans, atlas_channels(anatomy.template, anatomy.in_template.data)], -1)


def tissue_regions(anatomy: Anatomy) -> list[np.ndarray]:
    """Return masks of cortex, white matter and fluid, the last from the widest tenth of the sulci."""
    cortex, white, fluid = (
        anatomy.structures == s for s in (Structure.CORTEX, Structure.WHITE, Structure.CSF)
    )
    sulci = fluid & (anatomy.prior([Structure.CORTEX]) > 0.3)
    sulci &= ndimage.binary_erosion(anatomy.brain.mask, iterations=4)
    width = ndimage.uniform_filter(fluid.astype("f4"), 3)
    return [cortex, white, sulci & (width >= np.percentile(width[sulci], 90)) if sulci.any() else fluid]


def measure_levels(scan: np.ndarray, regions: list[np.ndarray]) -> Levels:
    """Return a scan's median in each region. One that it does not cover takes the level of cortex."""
    seen = [scan[region & (scan > 0)] for region in regions]
    fallback = seen[0] if seen[0].size else np.nan
    return Levels(*(float(np.median(values if values.size else fallback)) for values in seen))


def atlas_channels(template: Template, in_template_mm: np.ndarray) -> np.ndarray:
    groups = np.stack([template.prior(group).data for group in ATLAS_GROUPS], -1)
    return template.priors.like(groups).smoothed(ATLAS_SIGMA_MM).sample(in_template_mm)


def scan_channels(t1: np.ndarray, t1_levels: Levels, t2: np.ndarray, t2_levels: Levels) -> np.ndarray:
    """Return each scan's departure from cortex, on several scales. A missing T2w is passed as zeros."""
    covered = t2 > 0
    t1_change, t2_change = t1 / t1_levels.grey - 1, t2 / t2_levels.grey - covered
    channels = [
        t1_change / (t1_levels.white / t1_levels.grey - 1),
        2 * t1_change,
        2 * t2_change,
        covered,
        2 * t1_change / max(1 - t1_levels.fluid / t1_levels.grey, MIN_FLUID_CONTRAST),
        2 * t2_change / max(t2_levels.fluid / t2_levels.grey - 1, MIN_FLUID_CONTRAST),
    ]
    return np.stack(channels, -1, dtype="f4").clip(-4, 4)
