"""Train the coarse and the fine mask network on synthesized heads."""

import logging
from dataclasses import replace
from pathlib import Path

from PREEMACS.networks.backend import keras, training_precision
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.mask_network import VolumeNetwork
from PREEMACS.networks.scales import COARSE, FINE, Scale
from PREEMACS.system.files import checksum, digest_of
from PREEMACS.training.common.loop import Schedule, Trainer
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import TrainingBrain, aligned_brains
from PREEMACS.training.mask.fit import mask_batches, mask_loss
from PREEMACS.training.mask.heads import head_synthesizer
from PREEMACS.version import __version__

LEARNING_RATE = 2e-3
STEPS = 2400

log = logging.getLogger(__name__)


def train_on_synthetic_heads(
    data: Path, start: MaskModel | str, steps: int | None, minutes: float | None, run: TrainingRun
) -> None:
    """Train each network for `steps` or `minutes`. `start` is a model, or an architecture to train anew."""
    brains = aligned_brains(data, run.work_dir, run.nprocs)
    schedule = Schedule(LEARNING_RATE, steps or STEPS, minutes)
    if isinstance(start, MaskModel):
        model, init, flags = replace(start, folder=run.out), start, "--init MODEL"
    else:
        model, init, flags = MaskModel(run.out, start), None, f"--architecture {start}"
    model.save(
        {s: trained_network(model, s, brains, schedule, run.work_dir, run.seed, init) for s in (COARSE, FINE)}
    )
    flags += f" --minutes {minutes:g}" if minutes else f" --steps {schedule.steps}"
    run.write_recipe("mask", flags, Inputs=[brain.described() for brain in brains])


def trained_network(
    model: MaskModel,
    scale: Scale,
    brains: list[TrainingBrain],
    schedule: Schedule,
    work_dir: Path,
    seed: int,
    init: MaskModel | None = None,
) -> VolumeNetwork:
    log.info("Training the %s network", scale.name)
    keras.utils.set_random_seed(seed)
    network, start = model.untrained(scale, training_precision()), model.architecture_at(scale)
    if init:
        network.load(scale.weights(init.folder))
        start = checksum(scale.weights(init.folder))
    settings = __version__, start, vars(schedule), seed, [checksum(brain.t1_path) for brain in brains]
    checkpoint = work_dir / f"mask_{scale.name}_{digest_of(settings)}.npz"
    trainer = Trainer(network.model, mask_loss, schedule, checkpoint)
    trainer.train(mask_batches(network, head_synthesizer(brains, scale).draw, seed, trainer.steps))
    return network
