"""Build the three templates: labelled average brain, folding parameterization, average surfaces."""

import logging
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.freesurfer.parameterization import write_parameterization
from PREEMACS.freesurfer.steps import shipped_tiff
from PREEMACS.io.dataset import started_animals
from PREEMACS.io.files import check_writable
from PREEMACS.io.layout import SIDES
from PREEMACS.training.common.recipe import Source, fingerprint, write_recipe
from PREEMACS.training.common.sources import aligned_brains
from PREEMACS.training.template.lab import build_lab_template, lab_brains
from PREEMACS.training.template.surfaces import build_surface_templates
from PREEMACS.training.template.volume import build_volume_template

log = logging.getLogger(__name__)


def train_template(data: Path, out: Path, work_dir: Path, seed: int, nprocs: int) -> None:
    """Resumes from `work_dir`, and writes to `out` only when all three are built."""
    os.environ["ANTS_RANDOM_SEED"] = str(seed + 1)  # its only randomness, and to ANTs 0 means the clock
    check_writable(out)
    check_writable(work_dir)
    is_output = (data / "dataset_description.json").exists() or started_animals(data)
    template, brains = (_from_outputs if is_output else _from_public_brains)(data, work_dir, seed, nprocs)
    shutil.copytree(template.folder, out, dirs_exist_ok=True)
    write_recipe(out / "template_recipe.json", "template DATA --out OUT", brains, seed)
    for side in SIDES:
        write_parameterization(Template(out), side, out / shipped_tiff(side).name)


def _from_outputs(data: Path, work_dir: Path, seed: int, nprocs: int) -> tuple[Template, Sequence[Source]]:
    brains, left_out = lab_brains(data)
    for name, why in left_out.items():
        log.warning("%s is left out. %s", name, why)
    log.info("Averaging %s", ", ".join(brain.name for brain in brains))
    folder = work_dir / f"template-{fingerprint([seed, *(brain.checksums for brain in brains)])}"
    return build_lab_template(brains, folder, nprocs), brains


def _from_public_brains(data: Path, work_dir: Path, _: int, nprocs: int) -> tuple[Template, Sequence[Source]]:
    brains = aligned_brains(data, work_dir, nprocs)
    log.info("Averaging %d brains", len(brains))
    template = build_volume_template(brains, work_dir, nprocs)
    log.info("Reconstructing and averaging their surfaces")
    build_surface_templates(brains, template, work_dir / "surfaces", nprocs)
    return template, brains
