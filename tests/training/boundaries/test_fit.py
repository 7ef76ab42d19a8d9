import numpy as np
import pytest

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import keras, tf
from PREEMACS.networks.boundary_net import DISTANCES_MM, build_boundary_net
from PREEMACS.training.boundaries import fit as boundary_fit
from PREEMACS.training.boundaries.examples import draw_painted, draw_rescanned


def test_training_lowers_the_error_and_resumes_from_its_checkpoint(shape, real_brain, tmp_path, monkeypatch):
    for name in ("WARMUP_STEPS", "PAINTED"):
        monkeypatch.setattr(boundary_fit, name, 1)
    keras.utils.set_random_seed(0)
    model, fresh, checkpoint = build_boundary_net(), build_boundary_net(), tmp_path / "checkpoint.npz"
    (inputs, targets), rescanned = (
        [array[8:24, 8:24, 8:24] for array in draw([source], np.random.default_rng(1))]
        for draw, source in ((draw_painted, shape), (draw_rescanned, real_brain))
    )
    monkeypatch.setattr(boundary_fit, "draw_painted", lambda *_: (inputs, targets))
    monkeypatch.setattr(boundary_fit, "draw_rescanned", lambda *_: rescanned)

    def error_mm(network):
        return np.abs(network(inputs[None])[0][..., DISTANCES_MM] - targets[..., DISTANCES_MM]).mean()

    before = error_mm(model)
    boundary_fit.fit(model, [shape], [real_brain], checkpoint, steps=80, seed=0)
    assert error_mm(model) < 0.8 * before
    stored = load_arrays(checkpoint)
    boundary_fit.fit(fresh, [shape], [real_brain], checkpoint, steps=80, seed=0)
    assert error_mm(fresh) == error_mm(model)
    assert all(map(np.array_equal, stored, load_arrays(checkpoint)))


def test_only_a_difference_between_the_two_real_cubes_counts_as_one_of_protocols(shape):
    targets = np.zeros((boundary_fit.PAINTED + 2, 16, 16, 16, 3), "f4")
    targets[..., DISTANCES_MM] = shape[8:24, 8:24, 8:24, :2]

    def term(clean_mm, worse_mm):
        outputs = np.concatenate([targets, targets[..., :1]], -1)
        outputs[-2, ..., 1] += clean_mm
        outputs[-1, ..., 1] += worse_mm
        return float(boundary_fit._loss(tf.constant, outputs, tf.constant(targets))["protocols_mm"])

    assert term(0.1, 0.1) == pytest.approx(term(0, 0), rel=1e-3)
    assert term(0, 0.1) > 3 * term(0, 0)
