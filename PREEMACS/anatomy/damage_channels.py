"""The input channels of the damage network, for both training and inference."""

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume

MARGIN_MM = 8.0  # around the template's brain
DEPTH_MM = 8.0  # the unit of the depth channel, which is clipped at twice this
BLUR_SIGMA_MM = 0.7  # the folds of an animal that is only posed lie about this far from the template's
BRIGHTEST = 3.5  # times the brain's median


def expectation(template: Template) -> Volume:
    """Return two channels of what an intact brain holds at each place: its T1w, and its depth."""
    t1 = template.t1.padded(round(MARGIN_MM / template.t1.spacing_mm.min()))
    depth = np.clip(-t1.signed_distance_mm() / DEPTH_MM, -1, 2)
    image = t1.smoothed(BLUR_SIGMA_MM).data / np.median(t1.data[t1.data > 0]) - 1
    return t1.like(np.stack([image, depth], -1))


def damage_channels(image: np.ndarray, is_t2: bool, expected: np.ndarray) -> np.ndarray:
    """Join an image, whose brain has a median of 1, with the expectation. Each contrast has a channel."""
    change = 2 * (image.clip(0, BRIGHTEST) - 1)
    return np.concatenate([np.stack([change * (not is_t2), change * is_t2], -1), expected], -1, dtype="f4")
