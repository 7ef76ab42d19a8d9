"""Registration of the brain to the template."""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.engine.stage import Stage, by_name
from PREEMACS.io.files import write_json
from PREEMACS.io.layout import BRAIN, SCAN, OutputPaths
from PREEMACS.io.masks import Mask
from PREEMACS.io.scans import read_as_stored
from PREEMACS.io.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.preprocessing.brain_mask import given_brain
from PREEMACS.preprocessing.pose import UPRIGHT, relative_length
from PREEMACS.surface.stored import load_brain
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.job import Job

MIN_EDITED_LIKENESS = 0.0  # Module 1 has found a brain here, perhaps by a model for another species

log = logging.getLogger(__name__)


def reads(job: Job) -> dict[str, Path]:
    return by_name(*job.animal.paths(*BRAIN), Template.used_in(job.animal.out).t1_path)


def make(job: Job, draft: OutputPaths) -> None:
    brain, template = load_brain(job.animal), Template.used_in(job.animal.out)
    if edit := job.animal.edit("mask"):
        write_json(draft.mask_check, {"Warnings": _check_edit(edit, job.animal, template)})
    register_brain(brain, template, draft.path("to_template"), draft.path("from_template"))


def _check_edit(edit: Path, animal: OutputPaths, template: Template) -> list[str]:
    """Put an edited brain mask through the checks of one that is given with --mask."""
    length = relative_length(Volume.load(EditableMask(animal, "mask").automatic), template)
    model = MaskModel().for_brains(length, MIN_EDITED_LIKENESS)
    _, warnings = given_brain(read_as_stored(animal.path(SCAN)), Mask.read(edit), template, model, UPRIGHT)
    for warning in warnings:
        log.warning(warning)
    return warnings


STAGE = Stage(
    "register",
    "Registration to the template",
    make,
    reads,
    writes=lambda job: job.animal.paths("to_template", "from_template"),
    method=1,
    module=2,
)
