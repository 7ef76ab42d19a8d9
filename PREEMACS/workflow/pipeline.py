"""The order of the stages, for an animal and for the average of its sessions."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

from PREEMACS.execution.stage import Stage
from PREEMACS.stages import (
    average,
    change,
    change_report,
    cortex,
    damage,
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
    spaces,
    spheres,
    surface_regions,
)
from PREEMACS.stages.job import Job
from PREEMACS.stages.surface_engines import FREESURFER, engine_of


def _by_name(*files: ModuleType) -> dict[str, Stage]:
    return {file.STAGE.name: file.STAGE for file in files}


STAGES = _by_name(
    preprocess,
    damage,
    register,
    segment,
    quality,
    cortex,
    spheres,
    measure,
    regions,
    export,
    spaces,
    surface_regions,
    report,
)
# The FreeSurfer engine puts these in the place of the stages with their names.
FREESURFER_STAGES = _by_name(recon_all, inflate)
AVERAGE_STAGES = _by_name(average, register, segment, cortex, spheres, change, change_report)
AVERAGE_STAGES["cortex"] = replace(STAGES["cortex"], check=lambda _: None)  # an average has no verdict


def stages_of(job: Job) -> dict[str, Stage]:
    if job.sessions:
        return AVERAGE_STAGES
    return STAGES | FREESURFER_STAGES if engine_of(job) == FREESURFER else STAGES


def stage_names(modules: Sequence[int]) -> tuple[str, ...]:
    return tuple(name for name, stage in STAGES.items() if stage.module in modules)
