import numpy as np
import pytest

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import keras
from PREEMACS.networks.boundary_net import CHANNELS, build_boundary_net
from PREEMACS.simulation.artefacts import low_passed
from PREEMACS.simulation.cortex_shapes import Map
from PREEMACS.simulation.cortex_synthesis import PATCH, draw_patch
from PREEMACS.simulation.meninges import share_beyond, vessel_share
from PREEMACS.training.boundaries import fit as boundary_fit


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


def test_training_lowers_the_error_and_resumes_from_its_checkpoint(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(boundary_fit, "WARMUP_STEPS", 1)
    monkeypatch.setattr(boundary_fit, "BATCH", 1)
    keras.utils.set_random_seed(0)
    model, fresh, checkpoint = build_boundary_net(), build_boundary_net(), tmp_path / "checkpoint.npz"
    inputs, targets = (array[8:24, 8:24, 8:24] for array in draw_patch([shape], np.random.default_rng(1)))
    monkeypatch.setattr(boundary_fit, "draw_patch", lambda *_: (inputs, targets))

    def error_mm(network):
        return np.abs(network(inputs[None])[0] - targets[..., :2]).mean()

    before = error_mm(model)
    boundary_fit.fit(model, [shape], checkpoint, steps=80, seed=0)
    assert error_mm(model) < 0.8 * before
    stored = load_arrays(checkpoint)
    boundary_fit.fit(fresh, [shape], checkpoint, steps=80, seed=0)
    assert error_mm(fresh) == error_mm(model)
    assert all(map(np.array_equal, stored, load_arrays(checkpoint)))
