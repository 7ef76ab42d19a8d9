"""The animal's page, which shows whatever has been made so far."""

from pathlib import Path

from PREEMACS.engine.record import Record
from PREEMACS.engine.stage import Stage, by_name
from PREEMACS.io.files import write_text
from PREEMACS.io.layout import CORTEX, HEAD, PICTURES, OutputPaths
from PREEMACS.report.page import render_report
from PREEMACS.surface.stored import load_head
from PREEMACS.workflow.job import Job


def reads(job: Job) -> dict[str, Path]:
    animal = job.animal
    shown = animal.paths(*HEAD, *CORTEX, "t2", "from_template", "inflated", "registered", "thickness_41k")
    told = (
        *animal.paths("sidecar", "damage_sidecar", "quality", "surface_quality"),
        animal.failure,
        animal.mask_check,
    )
    tables = map(animal.region_table, animal.segmentations)
    return by_name(*shown, *told, animal.freesurfer_sidecar, *map(animal.picture, PICTURES), *tables)


def make(job: Job, draft: OutputPaths) -> None:
    animal, (*stages, _) = job.animal, job.stages(as_last_run=True).values()
    head = load_head(animal) if animal.path("sidecar").exists() else None
    seconds = {stage.title: Record(animal, stage.name).content.get("Seconds") for stage in stages}
    write_text(draft.report, render_report(animal, head, seconds))


STAGE = Stage("report", "Report", make, reads, writes=lambda job: [job.animal.report], options=("version",))
