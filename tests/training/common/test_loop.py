from itertools import repeat

import numpy as np
import pytest

from PREEMACS.networks.backend import keras, tf
from PREEMACS.training.common.loop import Schedule, Trainer

POINTS = np.linspace(-1, 1, 9, dtype="f4")[:, None]
LINES = repeat((POINTS, np.hstack([2 * POINTS, 1 - POINTS])))


def two_terms(model, inputs, targets):
    errors = tf.reduce_mean((model(inputs) - targets) ** 2, 0)
    return {"first": errors[0], "second": errors[1]}


def trainer(checkpoint, schedule):
    model = keras.Sequential([keras.Input((1,)), keras.layers.Dense(2, kernel_initializer="zeros")])
    return Trainer(model, two_terms, schedule, checkpoint)


def test_every_term_of_the_loss_is_learned(tmp_path):
    lines = trainer(tmp_path / "checkpoint.npz", Schedule(0.1, 150))
    lines.train(LINES)
    assert np.vstack(lines.model.get_weights()) == pytest.approx(np.array([[2, -1], [0, 1]]), abs=0.02)


def test_minutes_end_a_run_whatever_its_steps(tmp_path):
    timed = trainer(tmp_path / "checkpoint.npz", Schedule(0.1, 1, minutes=0.02))
    timed.train(LINES)
    assert float(timed.seconds) >= 1.2
