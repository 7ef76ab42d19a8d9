"""`preemacs train damage`: learn from simulated operations on the training brains."""

from collections import deque
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.damage_channels import expectation
from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import unit
from PREEMACS.networks.arrays import save_weights
from PREEMACS.networks.backend import keras, tf, training_precision
from PREEMACS.networks.damage_net import DAMAGED, HIDDEN, build_damage_net
from PREEMACS.networks.scales import DAMAGE, damage_weights
from PREEMACS.preprocessing.pose import UPRIGHT, find_pose
from PREEMACS.training.common.loop import Batches, Schedule, Trainer
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import TrainingBrain, aligned_brains
from PREEMACS.training.damage.examples import OperatedHeads
from PREEMACS.training.mask.heads import head_synthesizer

LEARNING_RATE = 1.5e-3
# A batch has new cubes and recent ones from a pool, mirrored, since a cube is costly to draw.
NEW, RECENT, POOL = 2, 1, 200
KIND_WEIGHT = 0.3  # how much telling a void from a lesion counts in the loss


def train_damage(data: Path, steps: int, run: TrainingRun) -> None:
    run.check_folders()
    brains = aligned_brains(data, run.work_dir, run.nprocs)
    keras.utils.set_random_seed(run.seed)
    model = build_damage_net(training_precision())
    checkpoint = run.work_dir / f"damage_seed-{run.seed}_steps-{steps}.npz"
    trainer = Trainer(model, _loss, Schedule(LEARNING_RATE, steps), checkpoint)
    trainer.train(_batches(operated_heads(brains), np.random.default_rng([run.seed, trainer.steps])))
    save_weights(run.out / damage_weights().name, model.get_weights())
    run.write_recipe("damage", f"--steps {steps}", Inputs=[brain.described() for brain in brains])


def operated_heads(brains: list[TrainingBrain]) -> OperatedHeads:
    template = Template()
    poses = [find_pose(one.t1(), one.tight_mask(), template, UPRIGHT).from_template for one in brains]
    heads = head_synthesizer(brains, DAMAGE)
    return OperatedHeads(heads, poses, expectation(template), _ventricles(template))


def _ventricles(template: Template) -> Volume:
    prior = template.prior([Structure.VENTRICLE])
    distance_mm = prior.like(prior.like(prior.data > 0.3).signed_distance_mm())
    slope = np.stack(np.gradient(distance_mm.smoothed(1.0).data), -1)
    away = prior.like(unit(slope.reshape(-1, 3)).reshape(slope.shape)).smoothed(1.0).data
    return prior.like(np.concatenate([distance_mm.data[..., None], away], -1, dtype="f4"))


def _batches(heads: OperatedHeads, rng: np.random.Generator) -> Batches:
    pool: deque[tuple[np.ndarray, ...]] = deque(maxlen=POOL)
    while True:
        pool.extend(new := [heads.draw(rng) for _ in range(NEW)])
        recent = [[part[::-1] for part in pool[n]] for n in rng.integers(len(pool), size=RECENT)]
        yield [np.stack(arrays) for arrays in zip(*new, *recent, strict=True)]


def _loss(model: keras.Model, inputs: tf.Tensor, targets: tf.Tensor) -> dict[str, tf.Tensor]:
    logits, (damaged, hidden, weights) = model(inputs), tf.unstack(targets, axis=-1)
    mistaken = tf.nn.sigmoid_cross_entropy_with_logits
    kind = mistaken(hidden / (damaged + 1e-6), logits[..., HIDDEN])
    return {
        "damage": 10 * tf.reduce_mean(weights * mistaken(damaged, logits[..., DAMAGED])),
        "kind": 10 * KIND_WEIGHT * tf.reduce_mean(weights * damaged * kind),
    }
