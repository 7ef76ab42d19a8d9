"""The schedule, the batches and the loss of the boundary network."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from PREEMACS.networks.backend import keras, tf
from PREEMACS.networks.boundary_net import DISTANCES_MM, LOG_ERRORS_MM, USUAL_LOG_ERROR_MM
from PREEMACS.surface.placement import STANDOFF_MM
from PREEMACS.training.boundaries.examples import WALL, RealBrain, draw_painted, draw_rescanned
from PREEMACS.training.common.loop import Batches, Schedule, Trainer

LEARNING_RATE = 1.2e-3
WARMUP_STEPS = 100
PAINTED = 4  # a batch has this many painted cubes, and then one real cube both as it is and made worse
POOL, SIGHTINGS = 256, 2  # an example is costly to draw, so it is seen about twice
# Errors count most where each surface reads its distance. Doubt draws an answer towards the focus,
# so one nearer the boundary would thin the cortex of every poor scan.
FOCUS_MM = (STANDOFF_MM, -STANDOFF_MM)
VOXEL_FOCUS_MM, REGION_FOCUS_MM = 0.8, 0.35  # the widths of that focus
REGION_VOXELS = 16
# The weights of the other terms of the loss, where that of the distances is 1.
REGION_WEIGHT, PROTOCOL_WEIGHT, ERROR_WEIGHT = 1.4, 5.0, 0.015


class FixedWarmup(Schedule):
    def rate(self, steps_done: int, progress: float) -> float:
        step = steps_done + 1
        # The rate falls early and to nothing, or the last few batches would shift every surface.
        return self.learning_rate * min(step / WARMUP_STEPS, 1.002 - (step / self.steps) ** 0.5)


def fit(
    model: keras.Model,
    shapes: list[np.ndarray],
    brains: list[RealBrain],
    checkpoint: Path,
    steps: int,
    seed: int,
) -> None:
    """Train on patches painted from `shapes` and cut from `brains`, resuming from `checkpoint`."""
    trainer = Trainer(model, _loss, FixedWarmup(LEARNING_RATE, steps), checkpoint)
    trainer.train(_batches(shapes, brains, np.random.default_rng([seed, trainer.steps])))


def _batches(shapes: list[np.ndarray], brains: list[RealBrain], rng: np.random.Generator) -> Batches:
    painted = _stacks(partial(draw_painted, shapes, rng), PAINTED, rng)
    rescanned = _stacks(partial(draw_rescanned, brains, rng), 1, rng)
    for (inputs, truth), (clean, worse, taught) in zip(painted, rescanned, strict=True):
        yield np.concatenate([inputs, clean, worse]), np.concatenate([truth, taught, taught])


def _stacks(
    draw: Callable[[], Sequence[np.ndarray]], count: int, rng: np.random.Generator
) -> Iterator[list[np.ndarray]]:
    """Yield `count` examples at a time, some new and some recent, each in a new orientation."""

    def turned(example: Sequence[np.ndarray]) -> list[np.ndarray]:
        flips, order = tuple(np.flatnonzero(rng.random(3) < 0.5).tolist()), rng.permutation(3)
        return [np.flip(array, flips).transpose(*order, 3) for array in example]

    pool: deque[Sequence[np.ndarray]] = deque(maxlen=POOL)
    while True:
        pool.extend(chosen := [draw() for _ in range(max(count // SIGHTINGS, 1))])
        chosen += [pool[index] for index in rng.integers(len(pool), size=count - len(chosen))]
        yield [np.stack(arrays) for arrays in zip(*map(turned, chosen), strict=True)]


def _loss(model: keras.Model, inputs: tf.Tensor, targets: tf.Tensor) -> dict[str, tf.Tensor]:
    """Score a batch. Only its painted patches, which come first, have a truth to learn errors from."""
    outputs, distances, wall = model(inputs), targets[..., DISTANCES_MM], targets[..., WALL, None]
    weights = (0.08 + tf.exp(-(((distances - FOCUS_MM) / VOXEL_FOCUS_MM) ** 2))) * (1 - 0.8 * wall)
    read = tf.exp(-(((distances - FOCUS_MM) / REGION_FOCUS_MM) ** 2)) * (1 - wall)
    errors = outputs[..., DISTANCES_MM] - distances
    misses, count = tf.sqrt(errors**2 + 0.02**2), PAINTED
    log_errors = outputs[:count, ..., LOG_ERRORS_MM]
    surprise = tf.stop_gradient(misses[:count]) * tf.exp(-log_errors) + log_errors  # Laplace's likelihood
    # What no network could see would otherwise drown the fine detail in noise (Seitzer et al. 2022).
    clarity = tf.clip_by_value(tf.exp((USUAL_LOG_ERROR_MM - tf.stop_gradient(log_errors)) / 2), 0.5, 1.6)
    total = tf.reduce_sum(weights) / 2
    return {
        "painted_mm": tf.reduce_sum(clarity * (weights * misses)[:count]) / total,
        "real_mm": tf.reduce_sum((weights * misses)[count:]) / total,
        "regions_mm": REGION_WEIGHT * _regional(errors, read) / total,
        "protocols_mm": PROTOCOL_WEIGHT * _regional(errors[-1:] - errors[-2:-1], read[-1:]) / total,
        "errors": ERROR_WEIGHT * tf.reduce_sum(weights[:count] * surprise) / total,
    }


def _regional(errors: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
    """Sum the errors that whole regions share, which are what looks like a finding."""
    shared, least = _region_sums(weights * errors), 0.01 * _region_sums(weights) + 1e-6
    return tf.reduce_sum(tf.sqrt(shared**2 + least**2))


def _region_sums(values: tf.Tensor) -> tf.Tensor:
    count, size, *_, channels = values.shape
    for done in range(3):  # one axis at a time, since TensorFlow is slow beyond five dimensions
        regions = size // REGION_VOXELS
        values = tf.reduce_sum(tf.reshape(values, [count * regions ** (done + 1), REGION_VOXELS, -1]), 1)
    return tf.reshape(values, [-1, channels])
