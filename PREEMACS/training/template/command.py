"""`preemacs train template`: labelled average brain, folding parameterization, average surfaces."""

import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.freesurfer.parameterization import write_parameterization
from PREEMACS.freesurfer.steps import shipped_tiff
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.layout import SIDES
from PREEMACS.system.environment import environment
from PREEMACS.system.files import digest_of
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import TrainingBrain, aligned_brains
from PREEMACS.training.template.lab import LabBrain, build_lab_template, lab_brains
from PREEMACS.training.template.surfaces import build_surface_templates
from PREEMACS.training.template.volume import build_volume_template

log = logging.getLogger(__name__)


def train_template(data: Path, run: TrainingRun) -> None:
    """Build the templates from an output folder or public brains, and write them once all are built."""
    run.check_folders()
    brains: Sequence[LabBrain | TrainingBrain]
    with environment(ANTS_RANDOM_SEED=str(run.seed + 1)):  # the only randomness. To ANTs, 0 means the clock
        if (data / "dataset_description.json").exists() or started_animals(data):
            brains, left_out = lab_brains(data)
            for name, why in left_out.items():
                log.warning("%s is left out. %s", name, why)
            log.info("Averaging %s", ", ".join(brain.name for brain in brains))
            settings = [run.seed, *(brain.checksums for brain in brains)]
            built = build_lab_template(brains, run.work_dir / f"template-{digest_of(settings)}", run.nprocs)
        else:
            brains = aligned_brains(data, run.work_dir, run.nprocs)
            log.info("Averaging %d brains", len(brains))
            built = build_volume_template(brains, run.work_dir, run.nprocs)
            log.info("Reconstructing and averaging their surfaces")
            build_surface_templates(brains, built, run.work_dir / "surfaces", run.nprocs)
    shutil.copytree(built.folder, run.out, dirs_exist_ok=True)
    run.write_recipe("template", Inputs=[brain.described() for brain in brains])
    template = Template(run.out.resolve())
    for side in SIDES:
        tiff = shipped_tiff(side)
        write_parameterization(template, side, tiff if template.is_shipped else run.out / tiff.name)
