"""Registration of the brain to the template."""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.edits.mask_check import check_mask_edit
from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.layout import HEAD, OutputPaths
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.stages.damage import outlines
from PREEMACS.stages.job import Job
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import write_json

WARP = "by an affine fit and a smooth, invertible warp that both maximize mutual information"

log = logging.getLogger(__name__)


def reads(job: Job) -> list[Path]:
    own = *job.animal.paths(*HEAD), job.animal.damage_found
    return [*own, *Template.inputs(job.animal.out, "t1_path"), *outlines(job.animal)]


def make(job: Job, draft: OutputPaths) -> None:
    brain, template = load_head(job.animal).cropped(), Template.used_in(job.animal.out)
    if job.animal.edit("mask"):
        write_json(draft.mask_check, {"Warnings": (warnings := check_mask_edit(job.animal))})
        for warning in warnings:
            log.warning(warning)
    register_brain(brain, template, draft.path("to_template"), draft.path("from_template"))


def sentence(job: Job, warp: str = WARP) -> str:
    ours = "a macaque template whose priors were learned in part from NMT v2 (Jung et al., 2021)"
    template = ours if Template.used_in(job.animal.out).is_shipped else "a template built for this study"
    return f"The brain was registered to {template}, {warp}."


STAGE = Stage(
    "register",
    "Registration to the template",
    make,
    reads,
    writes=lambda job: job.animal.paths("to_template", "from_template"),
    method=3,
    sentence=sentence,
    module=2,
)
