"""The input channels of the boundary network, for both training and inference."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.system.rows import by_rows
from PREEMACS.system.threads import in_threads

ATLAS_GROUPS = ([Structure.WHITE], [Structure.CORTEX], UNDER_WHITE_SURFACE, (*HINDBRAIN, *LIMBIC))
ATLAS_SIGMA_MM = 0.5
# In all but the widest sulci, larger voxels mix more cortex into the fluid, which would thin the cortex.
WIDEST_SHARE, WIDTH_SIGMA_MM = 0.03, 0.5
# Labels drawn from a T2w single out its brightest fluid. This share gives the level that a T1w's labels do.
T2_WIDEST_SHARE = 0.4
MIN_WHITE_CONTRAST, MIN_FLUID_CONTRAST = 0.08, 0.2  # as shares of the cortex's level


class Levels(NamedTuple):
    """A scan's usual tissue intensities. The fluid's level tells a narrow sulcus from a wider, paler one."""

    grey: float
    white: float
    fluid: float


class Scaled(NamedTuple):
    """A scan that is zero where it saw nothing, with its levels."""

    image: np.ndarray
    levels: Levels


def network_input(anatomy: Anatomy, with_t2: bool = True) -> np.ndarray:
    return by_rows(input_reader(anatomy, with_t2), np.arange(anatomy.brain.scan.shape[0]))


def input_reader(anatomy: Anatomy, with_t2: bool) -> Callable[[Any], np.ndarray]:
    """Return a function that gives the network's channels in any part of the brain's grid."""
    t1, t2, regions = anatomy.brain.t1, anatomy.brain.t2, tissue_regions(anatomy)
    first, second = Scaled(t1.data, measure_levels(t1.data, regions)) if t1 else None, None
    if with_t2 and t2 and (t2.data[regions[0]] > 0).any():
        levels = measure_levels(t2.data, regions)
        # Specks of no signal in bone and air are not gaps in the scan's coverage.
        covered = ndimage.binary_closing(t2.data > 0, iterations=2)
        second = Scaled(np.maximum(t2.data, 1e-3 * levels.grey * covered), levels)
    atlas = atlas_channels(anatomy.template)

    def channels(part: Any) -> np.ndarray:
        scans = (Scaled(scan.image[part], scan.levels) if scan else None for scan in (first, second))
        return np.concatenate([scan_channels(*scans), atlas.sample(anatomy.in_template.data[part])], -1)

    return channels


def tissue_regions(anatomy: Anatomy) -> list[np.ndarray]:
    """Return masks of cortex, white matter and fluid, the last from the widest places in the sulci."""
    cortex, white, fluid = (
        (anatomy.structures == s) & ~anatomy.brain.spoiled
        for s in (Structure.CORTEX, Structure.WHITE, Structure.CSF)
    )
    sulci = fluid & ndimage.binary_erosion(anatomy.brain.mask, iterations=4)
    sulci[sulci] = anatomy.template.prior([Structure.CORTEX]).sample(anatomy.in_template.data[sulci]) > 0.3
    if not sulci.any():
        return [cortex, white, fluid]
    scan = anatomy.brain.scan
    width = scan.like(anatomy.probability([Structure.CSF])).smoothed(WIDTH_SIGMA_MM).data

    def widest(share: float) -> np.ndarray:
        return sulci & (width >= np.quantile(width[sulci], 1 - share))

    is_bright = np.median(scan.data[widest(WIDEST_SHARE)]) > np.median(scan.data[cortex])
    return [cortex, white, widest(T2_WIDEST_SHARE if is_bright else WIDEST_SHARE)]


def measure_levels(scan: np.ndarray, regions: list[np.ndarray]) -> Levels:
    """Return a scan's median in each region. One that it does not cover takes the level of cortex."""
    seen = [scan[region & (scan > 0)] for region in regions]
    fallback = seen[0] if seen[0].size else np.nan
    return Levels(*(float(np.median(values if values.size else fallback)) for values in seen))


def atlas_channels(template: Template) -> Volume:
    groups = in_threads(lambda group: template.prior(group).smoothed(ATLAS_SIGMA_MM), ATLAS_GROUPS)
    return groups[0].like(np.stack([group.data for group in groups], -1))


def scan_channels(t1: Scaled | None, t2: Scaled | None) -> np.ndarray:
    """Return each scan's departure from cortex on several scales, and what kind of scans these are.

    A T2w alone also fills the T1w's channels, scaled so that white matter and fluid are as in a T1w.
    """
    lead = t1 or t2
    assert lead
    change, zeros = lead.image / lead.levels.grey - 1, np.zeros_like(lead.image)
    white, fluid = (level / lead.levels.grey - 1 for level in (lead.levels.white, lead.levels.fluid))
    sign = 1 if t1 else -1
    covered, t2_change, t2_fluid = zeros, zeros, 1.0
    if t2:
        covered = t2.image > 0
        t2_change, t2_fluid = t2.image / t2.levels.grey - covered, t2.levels.fluid / t2.levels.grey - 1
    channels = [
        sign * change / max(sign * white, MIN_WHITE_CONTRAST),
        2 * sign * change,
        2 * t2_change,
        covered,
        2 * sign * change / max(-sign * fluid, MIN_FLUID_CONTRAST),
        2 * t2_change / max(t2_fluid, MIN_FLUID_CONTRAST),
        zeros + (t1 is None),
        zeros + (t1 is None) * min(fluid, 1),  # a fixed brain's bath can be bright, grey or black
    ]
    return np.stack(channels, -1, dtype="f4").clip(-4, 4)
