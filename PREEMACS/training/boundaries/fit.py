"""The training loop of the boundary network."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from PREEMACS.networks.backend import keras, tf
from PREEMACS.simulation.cortex_synthesis import draw_patch
from PREEMACS.training.common.checkpoint import Checkpoint
from PREEMACS.training.common.muon import KernelMuon

LEARNING_RATE = 2e-3
WARMUP_STEPS = 100
BATCH = 3
POOL = 256  # painting a patch costs as much as learning from it, so each is seen about BATCH times
CHECKPOINT_STEPS = 250
FOCUS_MM = (0.25, -0.25)  # errors count most between each boundary and where its surface reads it

log = logging.getLogger(__name__)


def fit(model: keras.Model, shapes: list[np.ndarray], checkpoint: Path, steps: int, seed: int) -> None:
    """Train up to `steps` in all, resuming from `checkpoint`."""
    optimizer = KernelMuon(LEARNING_RATE)
    state = Checkpoint(checkpoint, model, optimizer)
    done, learn, errors = int(optimizer.iterations), _training_step(model, optimizer), []
    batches = _batches(shapes, np.random.default_rng([seed, done]))
    for step in range(done + 1, steps + 1):
        optimizer.learning_rate = LEARNING_RATE * min(step / WARMUP_STEPS, 1.02 - step / steps)
        errors.append(learn(*next(batches)).numpy())
        if step % CHECKPOINT_STEPS == 0 or step == steps:
            state.save()
            white, pial = np.mean(errors[-CHECKPOINT_STEPS:], axis=0)
            log.info("Step %d of %d: white %.3f mm, pial %.3f mm", step, steps, white, pial)


def _batches(shapes: list[np.ndarray], rng: np.random.Generator) -> Iterator[list[np.ndarray]]:
    def turned(patch: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        flips, order = tuple(np.flatnonzero(rng.random(3) < 0.5).tolist()), rng.permutation(3)
        return [np.flip(array, flips).transpose(*order, 3) for array in patch]

    pool: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=POOL)
    while True:
        pool.append(draw_patch(shapes, rng))
        chosen = [pool[-1], *(pool[index] for index in rng.integers(len(pool), size=BATCH - 1))]
        yield [np.stack(arrays) for arrays in zip(*map(turned, chosen), strict=True)]


def _training_step(model: keras.Model, optimizer: keras.Optimizer) -> Callable[..., tf.Tensor]:
    @tf.function
    def learn(inputs: tf.Tensor, targets: tf.Tensor) -> tf.Tensor:
        distances, wall = targets[..., :2], targets[..., 2:]
        weights = (0.08 + tf.exp(-(((distances - FOCUS_MM) / 0.7) ** 2))) * (1 - 0.8 * wall)
        with tf.GradientTape() as tape:
            misses = tf.sqrt((model(inputs) - distances) ** 2 + 0.02**2)
            errors = tf.reduce_sum(weights * misses, (0, 1, 2, 3)) / tf.reduce_sum(weights, (0, 1, 2, 3))
            loss = tf.reduce_sum(errors)
        optimizer.apply(tape.gradient(loss, model.trainable_variables), model.trainable_variables)
        return errors

    return learn
