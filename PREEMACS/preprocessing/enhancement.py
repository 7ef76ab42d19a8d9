"""Telling from the images alone that one T1w run was taken after a contrast agent, and another before."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from scipy import ndimage

from PREEMACS.io.volume import Volume

REACH_MM = 2.0  # on both sides of the brain's outline: the pial veins, the dura and its sinuses, and no fat
SMOOTHING_MM = 0.7  # quiets the noise, and leaves two thirds of the brightness of a vein 2 mm wide
GAIN_MM = 5.0  # broader differences are those of the coil
MIN_EXCESS = 0.25  # of the brain's median. An agent adds 0.5 to 2 to blood.
MIN_BRIGHTNESS = 0.7  # of that median: enhanced blood is as bright as cortex, and noise in bone is not
MIN_ENHANCED_MM3 = 100.0  # the sagittal sinus alone holds about twice this
MIN_IMBALANCE = 5.0  # noise and motion brighten both runs here and there, and an agent only one

Name = TypeVar("Name")


def enhanced_runs(runs: Mapping[Name, Volume], brain: np.ndarray) -> list[Name]:
    """Return the aligned runs whose vessels and meninges are far brighter than in another of them."""
    if len(runs) < 2:
        return []
    height_mm = next(iter(runs.values())).like(brain).signed_distance_mm()
    meninges, deep = abs(height_mm) < REACH_MM, height_mm <= -REACH_MM
    levelled = {name: _levelled(run, brain) for name, run in runs.items()}

    def is_enhanced(run: Volume, other: Volume) -> bool:
        brighter, darker = _outshines(run, other, brain), _outshines(other, run, brain)
        # No agent passes into sound tissue, so a run that is brighter there differs in another way.
        doubts = (brighter & deep).sum(), MIN_IMBALANCE * (darker & (meninges | deep)).sum()
        vessels = brighter & meninges & (run.data > MIN_BRIGHTNESS)
        return vessels.sum() > max(MIN_ENHANCED_MM3 / run.voxel_mm3, *doubts)

    return [
        name
        for name, run in levelled.items()
        if any(is_enhanced(run, other) for other in levelled.values() if other is not run)
    ]


def _outshines(run: Volume, other: Volume, brain: np.ndarray) -> np.ndarray:
    """Return where a run is far brighter than all that another shows within a voxel of the place."""
    seen = ndimage.minimum_filter((run.data > 0) & (other.data > 0), 3)
    if not (shared := brain & seen).any():
        return shared
    gain = run.local_mean(shared, GAIN_MM) / other.local_mean(shared, GAIN_MM)
    return seen & (run.data / gain - ndimage.maximum_filter(other.data, 3) > MIN_EXCESS)


def _levelled(run: Volume, brain: np.ndarray) -> Volume:
    """Smooth a run and scale its brain to 1. Where it shows nothing, it stays zero."""
    seen = run.data > 0
    total, weight = (run.like(data).smoothed(SMOOTHING_MM).data for data in (run.data, seen.astype("f4")))
    return run.like(seen * total / weight.clip(1e-6) / np.median(run.data[brain & seen]))
