"""The list of stages. Each file here is one stage: what it reads and writes, its method and its code."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from PREEMACS.engine.stage import Stage
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.surface_engines import FREESURFER, engine_of


def _stages_in(files: str) -> dict[str, Stage]:
    stages = (import_module(f"{__name__}.{file}").STAGE for file in files.split())
    return {stage.name: stage for stage in stages}


STAGES = _stages_in(
    "preprocess damage register segment quality cortex spheres measure regions export "
    "spaces surface_regions report"
)
# The FreeSurfer engine puts these in the place of the stages with their names.
FREESURFER_STAGES = _stages_in("recon_all inflate")
AVERAGE_STAGES = _stages_in("average register segment cortex spheres change change_report")
AVERAGE_STAGES["cortex"] = replace(STAGES["cortex"], check=lambda _: None)  # an average has no verdict


def stages_of(job: Job) -> dict[str, Stage]:
    if job.sessions:
        return AVERAGE_STAGES
    return STAGES | FREESURFER_STAGES if engine_of(job) == FREESURFER else STAGES


def stage_names(modules: Sequence[int]) -> tuple[str, ...]:
    return tuple(name for name, stage in STAGES.items() if stage.module in modules)
