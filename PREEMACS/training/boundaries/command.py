"""`preemacs train boundaries`: learn from scans painted on the training brains' surfaces."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.networks.arrays import load_arrays, save_weights
from PREEMACS.networks.backend import keras, training_precision
from PREEMACS.networks.boundary_net import (
    DISTANCES_MM,
    BoundaryNet,
    build_boundary_net,
)
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.simulation.cortex_shapes import vary_shape
from PREEMACS.surface.channels import network_input
from PREEMACS.system.files import atomic, copy_file
from PREEMACS.training.boundaries.examples import RealBrain
from PREEMACS.training.boundaries.fit import fit
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.reconstruction import reconstructed
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import TrainingBrain, aligned_brains

VARIATIONS = 3  # this many shapes are made of each brain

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
        groups = in_parallel(_materials, enumerate(brains), weights, folder, run.seed, nprocs=run.nprocs)
        shapes = [np.load(path, mmap_mode="r") for _, paths in groups for path in paths]
        real = [RealBrain.load(path) for path, _ in groups]
        fit(model, shapes, real, folder / f"checkpoint_steps-{length}.npz", length, run.seed)
        save_weights(weights := folder / weights.name, model.get_weights())
    copy_file(weights, run.out / weights.name)
    flags = f"--rounds {' '.join(map(str, rounds))}" if rounds else f"--steps {steps}"
    run.write_recipe("boundaries", flags, Inputs=[brain.described() for brain in brains])


def _materials(
    numbered: tuple[int, TrainingBrain], weights: Path, folder: Path, seed: int
) -> tuple[Path, list[Path]]:
    """Return the files of a brain's own scans, and of the variations on its shape."""
    number, brain = numbered
    real = folder / f"{brain.name}_real.npz"
    shapes = [folder / f"{brain.name}_shape-{variation}.npy" for variation in range(VARIATIONS)]
    if not (real.exists() and shapes[-1].exists()):
        anatomy, halves = reconstructed(brain, Template(), folder, weights)
        with_t2 = replace(anatomy, brain=replace(anatomy.brain, t2=brain.corrected_t2()))
        views = BoundaryNet.trained(weights).opposite_views(network_input(with_t2))
        RealBrain.of(with_t2, views[..., DISTANCES_MM].mean(0), np.random.default_rng([seed, number])).save(
            real
        )
        for variation, path in enumerate(shapes):
            if not path.exists():
                with atomic(path) as partial:
                    rng = np.random.default_rng([seed, number, variation + 1])
                    np.save(partial, vary_shape(anatomy, halves, rng).maps)
    return real, shapes
