"""Recognizing a FLAIR by its contrast. It passes for a T2w by its cortex, and for a T1w by its fluid."""

import numpy as np

from PREEMACS.anatomy.structures import FLUID, Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.preprocessing.pose import Pose
from PREEMACS.scans.reading import Scan

VOXEL_MM, SHADING_MM = 1.0, 6.0
MIN_DEPTH_MM = 2.0  # nearer to the brain's rim, fluid cannot be told from bone
SURE_TISSUE, LIKELY_FLUID = 0.85, 0.5  # thresholds on the template's priors
# As shares of the level of white matter. A T2w's fluid is above 1.1, and an infant's cortex under 1.
MIN_CORTEX_LEVEL, MAX_FLUID_LEVEL = 1.08, 0.75


class FlairError(InputError):
    """A scan shows a brain with the contrast of a FLAIR."""


def check_not_flair(scan: Scan, pose: Pose, template: Template) -> None:
    grid = template.t1.empty_grid(VOXEL_MM)
    image = scan.volume.resampled(grid.moved(pose.from_template))
    brain = template.mask.resampled(grid).data > 0.5
    inner = (grid.like(brain).signed_distance_mm() < -MIN_DEPTH_MM) & (image.data > 0)
    if not inner.any():
        return
    even = (image.data / image.local_mean(inner, SHADING_MM))[inner]
    priors = template.priors_at(grid.points_mm(inner))
    white, cortex = (even[priors[:, one] > SURE_TISSUE] for one in (Structure.WHITE, Structure.CORTEX))
    fluid = even[priors[:, FLUID].sum(1) > LIKELY_FLUID]
    if not (white.size and cortex.size and fluid.size):
        return
    # The template puts much of the fluid where this animal has tissue, so only the darkest quarter is judged.
    level = np.median(white)
    if np.median(cortex) > MIN_CORTEX_LEVEL * level and np.quantile(fluid, 0.25) < MAX_FLUID_LEVEL * level:
        raise FlairError(
            f"{scan.path} looks like a FLAIR, with cortex brighter than white matter and fluid darker than "
            "both: give a T1w, or a T2w whose fluid is bright."
        )
