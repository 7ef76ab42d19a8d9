"""Registration of the brain to the template."""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.engine.stage import Stage, by_name
from PREEMACS.io.files import write_json
from PREEMACS.io.layout import HEAD, OutputPaths
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.surface.stored import load_damaged_head
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.mask_edit_check import check_mask_edit
from PREEMACS.workflow.stages.damage import outlines

log = logging.getLogger(__name__)


def reads(job: Job) -> dict[str, Path]:
    return by_name(*job.animal.paths(*HEAD), Template.used_in(job.animal.out).t1_path) | outlines(job)


def make(job: Job, draft: OutputPaths) -> None:
    brain, template = load_damaged_head(job.animal).cropped(), Template.used_in(job.animal.out)
    if job.animal.edit("mask"):
        write_json(draft.mask_check, {"Warnings": (warnings := check_mask_edit(job.animal))})
        for warning in warnings:
            log.warning(warning)
    register_brain(brain, template, draft.path("to_template"), draft.path("from_template"))


STAGE = Stage(
    "register",
    "Registration to the template",
    make,
    reads,
    writes=lambda job: job.animal.paths("to_template", "from_template"),
    method=3,
    module=2,
)
