"""Train the coarse and the fine mask network on synthesized heads."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from PREEMACS.networks.backend import keras, tf, training_precision
from PREEMACS.networks.scales import COARSE, FINE, Scale
from PREEMACS.networks.unet import build_unet, load_arrays, save_arrays
from PREEMACS.training.head_synthesis import HeadSynthesizer
from PREEMACS.training.recipe import write_recipe
from PREEMACS.training.sources import aligned_brains

LEARNING_RATE = 2e-3
CHECKPOINT_STEPS = 100

log = logging.getLogger(__name__)


def train_mask(data: Path, out: Path, work_dir: Path, steps: int, seed: int, nprocs: int) -> None:
    """Train the coarse network, then the fine one from it, for `steps` each. Resumes from `work_dir`."""
    brains = aligned_brains(data, work_dir, nprocs)
    keras.utils.set_random_seed(seed)
    model = build_unet(training_precision())
    for scale in (COARSE, FINE):
        checkpoint = work_dir / f"mask_{scale.name}_steps-{steps}_seed-{seed}.npz"
        _fit(model, HeadSynthesizer(brains, scale), checkpoint, steps, seed)
        _export(model, scale, out)
    write_recipe(out / "mask_recipe.json", f"mask DATA --out OUT --steps {steps}", brains, seed)


def _export(model: keras.Model, scale: Scale, out: Path) -> None:
    save_arrays(scale.weights(out), [weights.astype("f2") for weights in model.get_weights()])


def _fit(model: keras.Model, heads: HeadSynthesizer, checkpoint: Path, steps: int, seed: int) -> None:
    schedule = keras.optimizers.schedules.CosineDecay(
        0.0, steps, alpha=0.01, warmup_target=LEARNING_RATE, warmup_steps=min(50, steps)
    )
    optimizer = keras.optimizers.Adam(schedule, global_clipnorm=1.0)
    optimizer.build(model.trainable_variables)
    state = [*model.variables, *optimizer.variables]
    if checkpoint.exists():
        for variable, value in zip(state, load_arrays(checkpoint), strict=True):
            variable.assign(value)
    learn, losses = _training_step(model, optimizer), []
    for step in range(int(optimizer.iterations), steps):
        image, target = heads.draw(np.random.default_rng([seed, heads.scale.upright, step]))
        batch = (array[None, ..., None].astype("f4") for array in (image, target))
        losses.append(float(learn(*batch)))
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            save_arrays(checkpoint, [variable.numpy() for variable in state])
            recent = np.mean(losses[-CHECKPOINT_STEPS:])
            log.info("%s network, step %d of %d: loss %.4f", heads.scale.name, step + 1, steps, recent)


def _training_step(model: keras.Model, optimizer: keras.Optimizer) -> Callable[..., tf.Tensor]:
    @tf.function
    def learn(image: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
        with tf.GradientTape() as tape:
            logits = tf.cast(model(image, training=True), "float32")
            chance = tf.sigmoid(logits)
            dice_loss = tf.reduce_sum((chance - target) ** 2) / (tf.reduce_sum(chance**2 + target**2) + 100)
            loss = dice_loss + tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(target, logits))
        optimizer.apply(tape.gradient(loss, model.trainable_variables), model.trainable_variables)
        return loss

    return learn
