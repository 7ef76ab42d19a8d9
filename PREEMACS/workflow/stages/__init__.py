"""The list of stages. Each file here is one stage: what it reads and writes, its method and its code."""

from collections.abc import Sequence
from dataclasses import replace

from PREEMACS.engine.stage import Stage
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.stages import (
    average,
    change,
    change_report,
    cortex,
    export,
    inflate,
    measure,
    preprocess,
    quality,
    recon_all,
    regions,
    register,
    report,
    segment,
    spheres,
)
from PREEMACS.workflow.surface_engines import FREESURFER, engine_of

_ORDER = (preprocess, register, segment, quality, cortex, spheres, measure, regions, export, report)
STAGES = {file.STAGE.name: file.STAGE for file in _ORDER}
# The FreeSurfer engine puts these in the place of the stages with their names.
FREESURFER_STAGES = {file.STAGE.name: file.STAGE for file in (recon_all, inflate)}
# The average of an animal's sessions has no verdict of its own.
_AVERAGE_ORDER = (average, register, segment, cortex, spheres, change, change_report)
AVERAGE_STAGES = {file.STAGE.name: replace(file.STAGE, check=lambda _: None) for file in _AVERAGE_ORDER}


def stages_of(job: Job) -> dict[str, Stage]:
    if job.sessions:
        return AVERAGE_STAGES
    return STAGES | FREESURFER_STAGES if engine_of(job) == FREESURFER else STAGES


def stage_names(modules: Sequence[int]) -> tuple[str, ...]:
    return tuple(name for name, stage in STAGES.items() if stage.module in modules)
