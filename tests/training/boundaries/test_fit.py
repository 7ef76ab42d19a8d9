import numpy as np
import pytest

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import keras
from PREEMACS.networks.boundary_net import build_boundary_net
from PREEMACS.simulation.cortex_shapes import Map
from PREEMACS.simulation.cortex_synthesis import draw_patch
from PREEMACS.simulation.meninges import share_beyond
from PREEMACS.training.boundaries import fit as boundary_fit


@pytest.fixture
def shape(radii):
    maps = np.zeros((*radii.shape, Map.ATLAS + 4), "f2")
    for distance, share, radius_mm in ((Map.WHITE_MM, Map.IN_WHITE, 8), (Map.PIAL_MM, Map.IN_PIAL, 10)):
        maps[..., distance] = (radii.data - radius_mm).clip(-2, 2)
        maps[..., share] = 1 - share_beyond(radii.data, radius_mm)
    maps[..., Map.HULL_MM], maps[..., Map.CORTEX_TONE] = radii.data - 10, 1
    return maps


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
