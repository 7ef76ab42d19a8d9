import numpy as np
import pytest

from PREEMACS.networks.boundary_net import CHANNELS
from PREEMACS.simulation.artefacts import low_passed
from PREEMACS.simulation.cortex_shapes import Map
from PREEMACS.simulation.cortex_synthesis import PATCH, draw_patch
from PREEMACS.simulation.meninges import share_beyond, vessel_share


@pytest.fixture
def shape(radii):
    maps = np.zeros((*radii.shape, Map.ATLAS + 4), "f2")
    for distance, share, radius_mm in ((Map.WHITE_MM, Map.IN_WHITE, 8), (Map.PIAL_MM, Map.IN_PIAL, 10)):
        maps[..., distance] = (radii.data - radius_mm).clip(-2, 2)
        maps[..., share] = 1 - share_beyond(radii.data, radius_mm)
    maps[..., Map.HULL_MM], maps[..., Map.CORTEX_TONE] = radii.data - 10, 1
    return maps


def test_patches_show_white_and_grey_where_their_targets_say(shape):
    contrasts = []
    for seed in range(20):
        inputs, targets = draw_patch([shape], np.random.default_rng(seed))
        assert inputs.shape == (PATCH, PATCH, PATCH, CHANNELS)
        assert np.isfinite(inputs).all()
        white, cortex = targets[..., 0] < -0.7, (targets[..., 0] > 0.7) & (targets[..., 1] < -0.7)
        contrasts.append([np.median(inputs[..., 0][tissue]) for tissue in (white, cortex)])
    assert np.median(contrasts, axis=0) == pytest.approx([1, 0], abs=0.15)


def test_vessels_lie_on_the_pial_surface(radii):
    vessels = vessel_share(radii.data - 10, 0.3, 10, np.random.default_rng(0))
    assert np.average(radii.data, weights=vessels) == pytest.approx(10.24, abs=0.05)
    assert vessels[np.abs(radii.data - 10.24) > 0.6].max() == 0


def test_filtering_shifts_by_the_given_voxels():
    image = np.random.default_rng(0).random((9, 9, 9))
    assert low_passed(image, np.zeros(3), np.ones(3), np.array([2, 0, 1])) == pytest.approx(
        np.roll(image, (2, 1), (0, 2)), abs=1e-5
    )
