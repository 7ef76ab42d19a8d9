"""The schedule, the batches and the loss of the boundary network."""

from collections import deque
from pathlib import Path

import numpy as np

from PREEMACS.networks.backend import keras, tf
from PREEMACS.simulation.cortex_synthesis import draw_patch
from PREEMACS.training.common.loop import Batches, Schedule, Trainer

LEARNING_RATE = 2e-3
WARMUP_STEPS = 100
BATCH = 3
POOL = 256  # painting a patch costs as much as learning from it, so each is seen about BATCH times
FOCUS_MM = (0.25, -0.25)  # errors count most between each boundary and where its surface reads it


class FixedWarmup(Schedule):
    def rate(self, steps_done: int, progress: float) -> float:
        step = steps_done + 1
        return self.learning_rate * min(step / WARMUP_STEPS, 1.02 - step / self.steps)


def fit(model: keras.Model, shapes: list[np.ndarray], checkpoint: Path, steps: int, seed: int) -> None:
    """Train on patches painted from `shapes`, up to `steps` in all, resuming from `checkpoint`."""
    trainer = Trainer(model, _loss, FixedWarmup(LEARNING_RATE, steps), checkpoint)
    trainer.train(_batches(shapes, np.random.default_rng([seed, trainer.steps])))


def _batches(shapes: list[np.ndarray], rng: np.random.Generator) -> Batches:
    def turned(patch: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        flips, order = tuple(np.flatnonzero(rng.random(3) < 0.5).tolist()), rng.permutation(3)
        return [np.flip(array, flips).transpose(*order, 3) for array in patch]

    pool: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=POOL)
    while True:
        pool.append(draw_patch(shapes, rng))
        chosen = [pool[-1], *(pool[index] for index in rng.integers(len(pool), size=BATCH - 1))]
        yield [np.stack(arrays) for arrays in zip(*map(turned, chosen), strict=True)]


def _loss(model: keras.Model, inputs: tf.Tensor, targets: tf.Tensor) -> dict[str, tf.Tensor]:
    distances, wall = targets[..., :2], targets[..., 2:]
    weights = (0.08 + tf.exp(-(((distances - FOCUS_MM) / 0.7) ** 2))) * (1 - 0.8 * wall)
    misses = tf.sqrt((model(inputs) - distances) ** 2 + 0.02**2)
    errors = tf.reduce_sum(weights * misses, (0, 1, 2, 3)) / tf.reduce_sum(weights, (0, 1, 2, 3))
    return {"white_mm": errors[0], "pial_mm": errors[1]}
