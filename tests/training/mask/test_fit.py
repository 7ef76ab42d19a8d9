import numpy as np
import pytest

from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.networks.backend import keras
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.mask_network import build_network
from PREEMACS.networks.scales import FINE
from PREEMACS.training.common.loop import Schedule, Trainer
from PREEMACS.training.mask.fit import mask_batches, mask_loss


def noisy_box(rng):
    """Its grid fits no network without padding, and its sides differ, so that swapped axes show."""
    target, corner = np.zeros((20, 27, 18), "f4"), rng.integers(0, 7, 3)
    target[tuple(slice(start, start + size) for start, size in zip(corner, (13, 19, 11), strict=True))] = 1
    return (target + rng.normal(0, 0.2, target.shape)).astype("f4"), target


def fit(network, steps, checkpoint, until=1):
    trainer = Trainer(network.model, mask_loss, Schedule(1e-2, steps), checkpoint)
    trainer.train(mask_batches(network, noisy_box, 0, trainer.steps), until)


# One slice network stands for the three, which share all but their layers.
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ARCHITECTURES[2:]]


@pytest.mark.parametrize("architecture", [*ARCHITECTURES[:2], *SLOW])
def test_each_architecture_learns_and_is_read_back(architecture, dice, tmp_path):
    keras.utils.set_random_seed(0)
    model = MaskModel(tmp_path, architecture)
    network, (image, target) = model.untrained(FINE), noisy_box(np.random.default_rng(99))
    fit(network, 20, tmp_path / "checkpoint.npz")
    model.save({FINE: network})
    stored = MaskModel(tmp_path, architecture).network(FINE)
    first, again, other = (stored.sample(image, seed) for seed in (0, 0, 1))
    assert dice(first > 0.5, target > 0) > 0.9
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_interrupted_run_ends_with_the_same_weights(tmp_path):
    def trained(checkpoint, until):
        keras.utils.set_random_seed(0)
        network = build_network("unet3d", dropout=0.1)
        fit(network, 4, tmp_path / checkpoint, until)
        return np.concatenate([array.ravel() for array in network.model.get_weights()])

    half, resumed, whole = trained("a.npz", 0.5), trained("a.npz", 1), trained("b.npz", 1)
    assert np.abs(half - whole).max() > 1e-3
    assert resumed == pytest.approx(whole, abs=1e-5)


def test_features_are_normalized_over_the_scan_in_view():
    network, (image, _) = MaskModel().network(FINE), noisy_box(np.random.default_rng(0))
    # Bright enough for the constant that guards against a variance of zero to play no part.
    assert network.sample(90 * image) == pytest.approx(network.sample(30 * image), abs=0.02)
