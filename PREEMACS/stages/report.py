"""The animal's page, which shows whatever has been made so far."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.layout import CORTEX, HEAD, PICTURES, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.outputs.state import REPORT, SHOWN
from PREEMACS.report.page import render_report
from PREEMACS.stages.job import Job
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import write_text
from PREEMACS.version import __version__


def reads(job: Job) -> list[Path]:
    return [*_drawn(job.animal), *map(job.animal.region_table, job.animal.segmentations)]


def page_settings(job: Job) -> dict[str, Any]:
    return {"Release": __version__, "Failure": Record.of(job.animal.finished).failure}


def settings(job: Job) -> dict[str, Any]:
    return page_settings(job) | {"Methods": " ".join(filter(None, _sentences(job)))}


def _sentences(job: Job) -> Iterator[str]:
    """Yield what each stage stored of its method. One that could store nothing then is asked again."""
    stored = Record.of(job.animal).stages
    for name, stage in job.stages(as_last_run=True).items():
        if name in stored:
            yield stored[name].sentence or stage.sentence(job)
        if name == FIRST_STAGE and (mask := stored.get(f"{SHOWN}mask")):
            yield mask.sentence


def make(job: Job, draft: OutputPaths) -> None:
    animal, (*stages, _) = job.animal, job.stages(as_last_run=True).values()
    head, done = load_head(animal) if animal.path("sidecar").exists() else None, Record.of(animal).stages
    seconds = {
        stage.title: done[stage.name].seconds if stage.name in done else None
        for stage in stages
        if stage.applies_to(job)
    }
    methods, earlier = settings(job)["Methods"], _page_with_same_pictures(job)
    write_text(draft.report, render_report(animal, head, seconds, methods, earlier))


def _drawn(animal: OutputPaths) -> list[Path]:
    """Return the files whose change draws the pictures again."""
    shown = animal.paths(*HEAD, *CORTEX, "t2", "from_template", "inflated", "registered", "thickness_41k")
    told = *animal.paths("sidecar", "damage_sidecar", "quality", "surface_quality"), animal.mask_check
    return [*shown, *told, animal.freesurfer_sidecar, *map(animal.picture, PICTURES)]


def _page_with_same_pictures(job: Job) -> str:
    """Return the stored page if only atlases or spaces have been added since, and else nothing."""
    record, page = Record.of(job.animal), job.animal.report
    if (
        not record.is_as_written(job.animal.key(page))
        or (entry := record.stages[REPORT]).version != __version__
    ):
        return ""
    is_same = record.checksums_now(_drawn(job.animal)).items() <= entry.inputs.items()
    return page.read_text("utf-8", "replace") if is_same else ""


STAGE = Stage(REPORT, "Report", make, reads, writes=lambda job: [job.animal.report], settings=settings)
