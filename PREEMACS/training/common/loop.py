"""The training loop of every network. A network brings its own batches and loss."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.networks.arrays import load_arrays, save_arrays
from PREEMACS.networks.backend import keras, tf
from PREEMACS.training.common.muon import KernelMuon

WARMUP_SHARE = 0.03
CHECKPOINT_STEPS = 100

Batches = Iterator[Sequence[np.ndarray]]
Loss = Callable[..., dict[str, tf.Tensor]]  # from the model and a batch's arrays, to terms that are summed

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Schedule:
    """The learning rate rises, then falls over `steps`, or over `minutes` if they are given."""

    learning_rate: float
    steps: int
    minutes: float | None = None

    def progress(self, steps_done: int, seconds: float) -> float:
        return seconds / 60 / self.minutes if self.minutes else steps_done / self.steps

    def rate(self, steps_done: int, progress: float) -> float:
        return self.learning_rate * min(0.1 + progress / WARMUP_SHARE, 1.02 - progress)


class Trainer:
    """Trains `model` in place. It starts from the state in `checkpoint`, if that file exists."""

    def __init__(self, model: keras.Model, loss: Loss, schedule: Schedule, checkpoint: Path) -> None:
        self.model, self.loss, self.schedule, self.checkpoint = model, loss, schedule, checkpoint
        self.optimizer = KernelMuon(schedule.learning_rate)
        self.optimizer.build(model.trainable_variables)
        self.seconds = keras.Variable(0.0, trainable=False)
        self.state = [*model.variables, *self.optimizer.variables, self.seconds]
        self._learn = tf.function(self._step)
        if checkpoint.exists():
            for variable, value in zip(self.state, load_arrays(checkpoint), strict=True):
                variable.assign(value)

    @property
    def steps(self) -> int:
        return int(self.optimizer.iterations)

    @property
    def progress(self) -> float:
        return self.schedule.progress(self.steps, float(self.seconds))

    def train(self, batches: Batches, until: float = 1.0) -> None:
        """Take a step for each batch, until this share of the schedule is done."""
        recent = []
        while self.progress < until:
            started = time.monotonic()
            self.optimizer.learning_rate = self.schedule.rate(self.steps, self.progress)
            recent.append({name: float(term) for name, term in self._learn(*next(batches)).items()})
            self.seconds.assign_add(time.monotonic() - started)
            if self.steps % CHECKPOINT_STEPS == 0 or self.progress >= until:
                save_arrays(self.checkpoint, [variable.numpy() for variable in self.state])
                means = (f"{name} {np.mean([terms[name] for terms in recent]):.4f}" for name in recent[0])
                log.info("Step %d, %.0f%% done: %s", self.steps, 100 * self.progress, ", ".join(means))
                recent.clear()

    def _step(self, *batch: tf.Tensor) -> dict[str, tf.Tensor]:
        with tf.GradientTape() as tape:
            terms = self.loss(self.model, *batch)
            total = sum(terms.values())
        variables = self.model.trainable_variables
        self.optimizer.apply(tape.gradient(total, variables), variables)
        return terms
