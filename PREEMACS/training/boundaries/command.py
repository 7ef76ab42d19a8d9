"""Train the boundary network on scans painted from the training brains' surfaces."""

import logging
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.io.files import atomic
from PREEMACS.networks.arrays import load_arrays, save_weights
from PREEMACS.networks.backend import training_precision
from PREEMACS.networks.boundary_net import build_boundary_net
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.simulation.cortex_shapes import vary_shape
from PREEMACS.training.boundaries.fit import fit
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.recipe import write_recipe
from PREEMACS.training.common.reconstruction import reconstructed
from PREEMACS.training.common.sources import TrainingBrain, aligned_brains

VARIATIONS = 3  # of each brain

log = logging.getLogger(__name__)


def train_boundaries(data: Path, out: Path, work_dir: Path, steps: int, seed: int, nprocs: int) -> None:
    """The installed network draws the surfaces and is the starting point. Resumes from `work_dir`."""
    brains, folder = aligned_brains(data, work_dir, nprocs), work_dir / f"boundaries_seed-{seed}"
    log.info("Reconstructing and varying %d brains", len(brains))
    groups = in_parallel(_shapes, [(brain, folder, [seed, n]) for n, brain in enumerate(brains)], nprocs)
    shapes = [np.load(path, mmap_mode="r") for paths in groups for path in paths]
    model = build_boundary_net(training_precision())
    model.set_weights(load_arrays(boundary_weights()))
    fit(model, shapes, folder / f"checkpoint_steps-{steps}.npz", steps, seed)
    save_weights(out / boundary_weights().name, model.get_weights())
    write_recipe(out / "boundaries_recipe.json", f"boundaries DATA --out OUT --steps {steps}", brains, seed)


def _shapes(brain: TrainingBrain, folder: Path, seeds: list[int]) -> list[Path]:
    paths = [folder / f"{brain.name}_shape-{number}.npy" for number in range(VARIATIONS)]
    if not paths[-1].exists():
        anatomy, halves = reconstructed(brain, Template(), folder)
        rng = np.random.default_rng(seeds)
        for path in paths:
            with atomic(path) as partial:
                np.save(partial, vary_shape(anatomy, halves, rng))
    return paths
