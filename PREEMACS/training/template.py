"""Build the three templates: labelled average brain, folding parameterization, average surfaces."""

import logging
import os
import shutil
from pathlib import Path

from PREEMACS.training.recipe import write_recipe
from PREEMACS.training.sources import aligned_brains
from PREEMACS.training.surface_template import build_surface_templates
from PREEMACS.training.volume_template import build_volume_template

log = logging.getLogger(__name__)


def train_template(data: Path, out: Path, work_dir: Path, seed: int, nprocs: int) -> None:
    """Resumes from `work_dir`, and writes to `out` only when all three are built."""
    os.environ["ANTS_RANDOM_SEED"] = str(seed + 1)  # its only randomness, and to ANTs 0 means the clock
    brains = aligned_brains(data, work_dir, nprocs)
    log.info("Averaging %d brains", len(brains))
    template = build_volume_template(brains, work_dir, nprocs)
    log.info("Reconstructing and averaging their surfaces")
    build_surface_templates(brains, template, work_dir / "surfaces", nprocs)
    shutil.copytree(template.folder, out, dirs_exist_ok=True)
    write_recipe(out / "template_recipe.json", "template DATA --out OUT", brains, seed)
