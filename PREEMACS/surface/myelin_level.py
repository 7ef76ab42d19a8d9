"""Scaling myelin maps that have gaps, where the cortex is damaged or lies beyond the T2w.

These functions take maps on the template's 41k mesh, left then right, with 0 in the gaps.
"""

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_values

# An intact animal lacks less of the template's cortex, where its medial wall differs.
MAX_LACKING_SHARE = 0.02


def has_gaps(myelin: np.ndarray, template: Template) -> np.ndarray:
    """Return whether a map, or each row of a stack of maps, lacks enough cortex to move its median."""
    return np.mean((myelin == 0)[..., _cortex(template)], axis=-1) > MAX_LACKING_SHARE


def whole_cortex_gain(myelin: np.ndarray, template: Template) -> float:
    """Return the factor from a median of 1 over what is measured to a median of 1 with the gaps filled.

    A gap takes the values of the other side. One on both sides takes those of the animal's cortex
    that is most like it in the template.
    """
    if not (known := myelin > 0).any():
        return 1.0
    filled = np.where(known, myelin, np.roll(myelin, len(myelin) // 2))
    gaps, traits = _cortex(template) & (filled == 0), _traits(template)
    expected = traits @ np.linalg.lstsq(traits[known], myelin[known])[0]
    # Gaps are filled by rank, since a fit's own values lie too close to the mean.
    ranks = np.searchsorted(np.sort(expected[known]), expected[gaps])
    filled[gaps] = np.sort(myelin[known])[ranks.clip(max=known.sum() - 1)]
    return float(np.median(myelin[known]) / np.median(filled[filled > 0]))


def _cortex(template: Template) -> np.ndarray:
    return np.tile(read_values(template.lobes_path) > 0, 2)


def _traits(template: Template) -> np.ndarray:
    """Return a constant, the T1w and the thickness as (vertex, 3): myelinated cortex is bright and thin."""
    white, pial = template.surface("white"), template.surface("pial")
    brightness = template.t1.sample(white.midway_to(pial).points)
    thickness_mm = np.linalg.norm(pial.points - white.points, axis=1)
    return np.tile(np.column_stack([np.ones(len(brightness)), brightness, thickness_mm]), (2, 1))
