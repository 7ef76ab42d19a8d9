"""The batches and the loss of the mask networks, for any architecture and any source of examples."""

from collections.abc import Callable
from itertools import count

import numpy as np

from PREEMACS.networks.backend import keras, tf
from PREEMACS.networks.mask_network import VolumeNetwork
from PREEMACS.training.common.loop import Batches

Draw = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]  # one image and its mask


def mask_batches(network: VolumeNetwork, draw: Draw, seed: int, steps_done: int) -> Batches:
    """Generate the batches of training.

    Each step has its own seed, so a resumed run sees the same batches.
    """
    for step in count(steps_done):
        rng = np.random.default_rng([seed, step])
        yield network.batch(*draw(rng), rng)


def mask_loss(model: keras.Model, inputs: tf.Tensor, target: tf.Tensor) -> dict[str, tf.Tensor]:
    logits = tf.cast(model(inputs, training=True), "float32")
    chance = tf.sigmoid(logits)
    dice_loss = tf.reduce_sum((chance - target) ** 2) / (tf.reduce_sum(chance**2 + target**2) + 100)
    return {"loss": dice_loss + tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(target, logits))}
