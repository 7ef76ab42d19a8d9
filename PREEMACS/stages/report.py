"""The animal's page, which shows whatever has been made so far."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.layout import CORTEX, HEAD, PICTURES, REPORT_PICTURES, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.outputs.state import REPORT, SHOWN
from PREEMACS.report.drawings import Drawings
from PREEMACS.report.page import render_report
from PREEMACS.stages.job import Job
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import atomic, write_text
from PREEMACS.version import __version__


def reads(job: Job) -> list[Path]:
    return [*_drawn(job.animal), *map(job.animal.region_table, job.animal.segmentations)]


def page_settings(job: Job) -> dict[str, Any]:
    return {"Release": __version__, "Failure": Record.of(job.animal.finished).failure}


def settings(job: Job) -> dict[str, Any]:
    return page_settings(job) | {"Methods": " ".join(filter(None, _sentences(job)))}


def _sentences(job: Job) -> Iterator[str]:
    """Yield the sentence that each stage stored on its method. A stage that stored none is asked now."""
    stored = Record.of(job.animal).stages
    for name, stage in job.stages(as_last_run=True).items():
        if name in stored:
            yield stored[name].sentence or stage.sentence(job)
        if name == FIRST_STAGE and (mask := stored.get(f"{SHOWN}mask")):
            yield mask.sentence


def make(job: Job, draft: OutputPaths) -> None:
    animal, done = job.animal, Record.of(job.animal).stages
    head = load_head(animal) if animal.path("sidecar").exists() else None
    seconds = {
        stage.title: done[stage.name].seconds if stage.name in done else None
        for stage in job.stages(as_last_run=True).values()
        if stage.name != REPORT and stage.applies_to(job)
    }
    drawings = Drawings(_reusable_pictures(animal))
    write_text(draft.report, render_report(animal, head, seconds, settings(job)["Methods"], drawings))
    for key, jpeg in drawings.shown.items():
        with atomic(draft.report_picture(key)) as partial:
            partial.write_bytes(jpeg)


def _drawn(animal: OutputPaths) -> list[Path]:
    """Return the files whose change draws the pictures again."""
    shown = animal.paths(*HEAD, *CORTEX, "t2", "from_template", "inflated", "registered", "thickness_41k")
    told = *animal.paths("sidecar", "damage_sidecar", "quality", "surface_quality"), animal.mask_check
    return [*shown, *told, animal.freesurfer_sidecar, *map(animal.picture, PICTURES)]


def _reusable_pictures(animal: OutputPaths) -> dict[str, bytes]:
    """Return the stored pictures that are intact, if this release drew them from the present results."""
    record = Record.of(animal)
    entry = record.stages.get(REPORT)
    if not entry or entry.version != __version__:
        return {}
    if not record.checksums_now(_drawn(animal)).items() <= entry.inputs.items():
        return {}
    paths = {key: animal.report_picture(key) for key in REPORT_PICTURES}
    return {key: path.read_bytes() for key, path in paths.items() if record.is_as_written(animal.key(path))}


STAGE = Stage(REPORT, "Report", make, reads, writes=lambda job: [job.animal.report], settings=settings)
