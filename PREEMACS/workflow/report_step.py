"""The animal's page as a step from files to files."""

from collections.abc import Sequence

from PREEMACS.io.files import write_text
from PREEMACS.io.layout import OutputPaths
from PREEMACS.report.page import render_report
from PREEMACS.surface.stored import load_head
from PREEMACS.workflow.record import Record
from PREEMACS.workflow.stage import Job, Stage


def write_report(stages: Sequence[Stage], job: Job, draft: OutputPaths) -> None:
    animal = job.animal
    head = load_head(animal) if animal.path("sidecar").exists() else None
    seconds = {stage.title: Record(animal, stage.name).content.get("Seconds") for stage in stages}
    write_text(draft.report, render_report(animal, head, seconds))
