"""Telling from the images alone that one T1w run was taken after a contrast agent, and another before."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from scipy import ndimage

from PREEMACS.image.volume import Volume

REACH_MM = 2.0  # on both sides of the brain's outline: the pial veins, the dura and its sinuses, and no fat
SMOOTHING_MM = 0.7  # quiets the noise, and leaves two thirds of the brightness of a vein 2 mm wide
GAIN_MM = 5.0  # broader differences are those of the coil
MAX_GAIN_CHANGE = 0.1  # more is left after bias correction only where one run has lost its signal
MIN_EXCESS = 0.25  # times the brain's median. An agent adds 0.5 to 2 to blood.
MIN_BRIGHTNESS = 0.7  # times that median: enhanced blood is as bright as cortex, and noise in bone is not
MIN_ENHANCED_MM3 = 100.0  # the sagittal sinus alone holds about twice this
MIN_IMBALANCE = 5.0  # noise and motion brighten both runs here and there, and an agent only one

Name = TypeVar("Name")


def enhanced_runs(runs: Mapping[Name, Volume], brain: np.ndarray) -> list[Name]:
    """Return the aligned runs whose vessels and meninges are far brighter than in another of them."""
    if len(runs) < 2:
        return []
    height_mm = next(iter(runs.values())).like(brain).signed_distance_mm()
    levelled = {name: _levelled(run, brain) for name, run in runs.items()}
    return [
        name
        for name, run in levelled.items()
        if any(_is_enhanced(run, other, height_mm) for other in levelled.values() if other is not run)
    ]


def _is_enhanced(run: Volume, other: Volume, height_mm: np.ndarray) -> bool:
    """Compare two levelled runs. `height_mm` is each voxel's distance above the brain's outline."""
    seen = ndimage.minimum_filter((run.data > 0) & (other.data > 0), 3) & (height_mm < REACH_MM)
    if not (brain := seen & (height_mm < 0)).any():
        return False
    gain = run.local_mean(brain, GAIN_MM) / other.local_mean(brain, GAIN_MM)
    own, deep = run.data / gain, height_mm < -REACH_MM
    brighter, darker = seen & _outshines(own, other.data), seen & _outshines(other.data, own)
    vessels = brighter & ~deep & (own > MIN_BRIGHTNESS) & (abs(gain - 1) < MAX_GAIN_CHANGE)
    # No agent passes into sound tissue, so a run that is brighter there differs in another way.
    doubts = (brighter & deep).sum(), MIN_IMBALANCE * darker.sum()
    return vessels.sum() > max(MIN_ENHANCED_MM3 / run.voxel_mm3, *doubts)


def _outshines(image: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return where an image is far brighter than all that another shows within a voxel of the place."""
    return image - ndimage.maximum_filter(other, 3) > MIN_EXCESS


def _levelled(run: Volume, brain: np.ndarray) -> Volume:
    """Smooth a run and scale its brain to 1. Where it shows nothing, it stays zero."""
    seen = run.data > 0
    total, weight = (run.like(data).smoothed(SMOOTHING_MM).data for data in (run.data, seen.astype("f4")))
    return run.like(seen * total / weight.clip(1e-6) / np.median(run.data[brain & seen]))
