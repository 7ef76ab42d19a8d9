"""Train the coarse and the fine mask network on synthesized heads."""

import logging
from dataclasses import replace
from pathlib import Path

from PREEMACS.io.files import checksum
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.networks.backend import keras, training_precision
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.mask_network import VolumeNetwork
from PREEMACS.networks.scales import COARSE, FINE, Scale
from PREEMACS.training.common.recipe import fingerprint, write_recipe
from PREEMACS.training.common.sources import TrainingBrain, aligned_brains
from PREEMACS.training.mask.fit import Schedule, Trainer
from PREEMACS.training.mask.heads import HeadSynthesizer
from PREEMACS.version import __version__

LEARNING_RATE = 2e-3
STEPS = 2400

log = logging.getLogger(__name__)


def train_mask(
    data: Path,
    out: Path,
    work_dir: Path,
    steps: int | None,
    seed: int,
    nprocs: int,
    architecture: str = ARCHITECTURES[0],
    init: MaskModel | None = None,
    minutes: float | None = None,
) -> None:
    """Train each network for `steps` or `minutes`, from random weights or `init`. Resumes from `work_dir`."""
    brains = aligned_brains(data, work_dir, nprocs)
    schedule = Schedule(LEARNING_RATE, steps or STEPS, minutes)
    model = replace(init, folder=out) if init else MaskModel(out, architecture)
    model.save({s: trained_network(model, s, brains, schedule, work_dir, seed, init) for s in (COARSE, FINE)})
    start = "--init MODEL" if init else f"--architecture {architecture}"
    length = f"--minutes {minutes:g}" if minutes else f"--steps {schedule.steps}"
    write_recipe(out / "mask_recipe.json", f"mask DATA --out OUT {start} {length}", brains, seed)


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
    settings = __version__, start, schedule, seed, [checksum(brain.t1_path) for brain in brains]
    checkpoint = work_dir / f"mask_{scale.name}_{fingerprint(settings)}.npz"
    Trainer(network, schedule, checkpoint, seed).train(HeadSynthesizer(brains, scale).draw)
    return network
