"""The page of an animal's average and its change."""

from pathlib import Path

from PREEMACS.engine.stage import Stage, by_name
from PREEMACS.io.files import write_text
from PREEMACS.io.layout import BRAIN, CORTEX, OutputPaths
from PREEMACS.report.change_page import render_change
from PREEMACS.surface.stored import load_head
from PREEMACS.workflow.job import Job


def reads(job: Job) -> dict[str, Path]:
    average = job.animal.average
    return by_name(*average.paths(*BRAIN, *CORTEX), average.change_sidecar, average.failure)


def make(job: Job, draft: OutputPaths) -> None:
    head = load_head(job.animal) if job.animal.path("sidecar").exists() else None
    write_text(draft.report, render_change(job.animal.average, head))


STAGE = Stage("report", "Report", make, reads, writes=lambda job: [job.animal.report], options=("version",))
