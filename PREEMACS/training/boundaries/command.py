"""`preemacs train boundaries`: learn from scans painted on the training brains' surfaces."""

import logging
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.io.files import atomic, copy_file, write_json
from PREEMACS.networks.arrays import load_arrays, save_weights
from PREEMACS.networks.backend import keras, training_precision
from PREEMACS.networks.boundary_net import build_boundary_net
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.simulation.cortex_shapes import vary_shape
from PREEMACS.training.boundaries.fit import fit
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.reconstruction import reconstructed
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import TrainingBrain, aligned_brains

VARIATIONS = 3  # of each brain

log = logging.getLogger(__name__)


def train_boundaries(data: Path, steps: int, rounds: list[int] | None, run: TrainingRun) -> None:
    """Train from random weights for each of `rounds`, or else refine the installed weights for `steps`.

    A round learns from surfaces that the round before it draws. The installed network draws the first.
    """
    run.check_folders()
    brains = aligned_brains(data, run.work_dir, run.nprocs)
    folder, weights = run.work_dir / f"boundaries_seed-{run.seed}", boundary_weights()
    keras.utils.set_random_seed(run.seed)
    model = build_boundary_net(training_precision())
    for number, length in enumerate(rounds or [steps]):
        if number or not rounds:
            model.set_weights(load_arrays(weights))
        if rounds:
            folder /= f"round_steps-{length}"  # nested, since a round depends on all before it
        log.info("Round %d: reconstructing and varying %d brains", number + 1, len(brains))
        groups = in_parallel(_shapes, enumerate(brains), weights, folder, run.seed, nprocs=run.nprocs)
        shapes = [np.load(path, mmap_mode="r") for paths in groups for path in paths]
        fit(model, shapes, folder / f"checkpoint_steps-{length}.npz", length, run.seed)
        save_weights(weights := folder / weights.name, model.get_weights())
    copy_file(weights, run.out / weights.name)
    flags = f"--rounds {' '.join(map(str, rounds))}" if rounds else f"--steps {steps}"
    recipe = run.recipe("boundaries", flags, Inputs=[brain.described() for brain in brains])
    write_json(run.out / "boundaries_recipe.json", recipe)


def _shapes(numbered: tuple[int, TrainingBrain], weights: Path, folder: Path, seed: int) -> list[Path]:
    number, brain = numbered
    paths = [folder / f"{brain.name}_shape-{variation}.npy" for variation in range(VARIATIONS)]
    if not paths[-1].exists():
        anatomy, halves = reconstructed(brain, Template(), folder, weights)
        rng = np.random.default_rng([seed, number])
        for path in paths:
            with atomic(path) as partial:
                np.save(partial, vary_shape(anatomy, halves, rng))
    return paths
