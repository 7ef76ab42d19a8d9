"""The one training loop of the mask networks, for any architecture and any source of examples."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.networks.backend import keras, tf
from PREEMACS.networks.mask_network import VolumeNetwork
from PREEMACS.training.common.checkpoint import Checkpoint
from PREEMACS.training.common.muon import KernelMuon

WARMUP_SHARE = 0.03
CHECKPOINT_STEPS = 100

Draw = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Schedule:
    """The learning rate rises, then falls over `steps`, or over `minutes` if they are given."""

    learning_rate: float
    steps: int
    minutes: float | None = None


class Trainer:
    def __init__(self, network: VolumeNetwork, schedule: Schedule, checkpoint: Path, seed: int) -> None:
        self.network, self.schedule, self.seed = network, schedule, seed
        self.optimizer = KernelMuon(schedule.learning_rate)
        self.seconds = keras.Variable(0.0, trainable=False)
        self.checkpoint = Checkpoint(checkpoint, network.model, self.optimizer, self.seconds)
        self._learn = tf.function(self._step)

    @property
    def steps(self) -> int:
        return int(self.optimizer.iterations)

    @property
    def progress(self) -> float:
        minutes = self.schedule.minutes
        return float(self.seconds) / 60 / minutes if minutes else self.steps / self.schedule.steps

    def train(self, draw: Draw, until: float = 1.0) -> None:
        """Go on from the checkpoint to this share of the schedule."""
        losses = []
        while self.progress < until:
            started, rng = time.monotonic(), np.random.default_rng([self.seed, self.steps])
            rate = min(0.1 + self.progress / WARMUP_SHARE, 1.02 - self.progress)
            self.optimizer.learning_rate = self.schedule.learning_rate * rate
            losses.append(float(self._learn(*self.network.batch(*draw(rng), rng))))
            self.seconds.assign_add(time.monotonic() - started)
            if self.steps % CHECKPOINT_STEPS == 0 or self.progress >= until:
                self.checkpoint.save()
            if self.steps % CHECKPOINT_STEPS == 0:
                recent = np.mean(losses[-CHECKPOINT_STEPS:])
                log.info("Step %d, %.0f%% done: loss %.4f", self.steps, 100 * self.progress, recent)

    def _step(self, inputs: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
        model = self.network.model
        with tf.GradientTape() as tape:
            logits = tf.cast(model(inputs, training=True), "float32")
            chance = tf.sigmoid(logits)
            dice_loss = tf.reduce_sum((chance - target) ** 2) / (tf.reduce_sum(chance**2 + target**2) + 100)
            loss = dice_loss + tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(target, logits))
        self.optimizer.apply(tape.gradient(loss, model.trainable_variables), model.trainable_variables)
        return loss
