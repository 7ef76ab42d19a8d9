import numpy as np
import pytest

from PREEMACS.simulation.cortex_shapes import Map
from PREEMACS.simulation.meninges import share_beyond
from PREEMACS.surface.channels import Levels
from PREEMACS.training.boundaries.examples import RealBrain


@pytest.fixture
def shape(radii):
    maps = np.zeros((*radii.shape, Map.ATLAS + 4), "f2")
    for distance, share, radius_mm in ((Map.WHITE_MM, Map.IN_WHITE, 8), (Map.PIAL_MM, Map.IN_PIAL, 10)):
        maps[..., distance] = (radii.data - radius_mm).clip(-2, 2)
        maps[..., share] = 1 - share_beyond(radii.data, radius_mm)
    maps[..., Map.HULL_MM], maps[..., Map.CORTEX_TONE] = radii.data - 10, 1
    return maps


@pytest.fixture
def real_brain(shape):
    in_white, in_pial = shape[..., Map.IN_WHITE], shape[..., Map.IN_PIAL]
    scans = 0.4 + 0.6 * in_pial + 0.5 * in_white, 2 - in_pial - 0.3 * in_white
    distances = shape[..., Map.WHITE_MM], shape[..., Map.PIAL_MM]
    maps = np.stack([*scans, in_pial, *distances, in_white, in_pial - in_white, 0 * in_pial, 0 * in_pial], -1)
    return RealBrain(maps, Levels(1, 1.5, 0.4), Levels(1, 0.7, 2))
