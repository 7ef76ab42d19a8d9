"""The page of an animal's average and its change."""

from pathlib import Path

from PREEMACS.engine.stage import Stage
from PREEMACS.io.files import write_text
from PREEMACS.io.layout import BRAIN, CORTEX, OutputPaths
from PREEMACS.report.change_page import render_change
from PREEMACS.surface.stored import load_head
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.stages.report import page_settings


def reads(job: Job) -> list[Path]:
    average = job.animal.average
    return [*average.paths(*BRAIN, *CORTEX), average.change_sidecar]


def make(job: Job, draft: OutputPaths) -> None:
    head = load_head(job.animal) if job.animal.path("sidecar").exists() else None
    write_text(draft.report, render_change(job.animal.average, head))


STAGE = Stage("report", "Report", make, reads, writes=lambda job: [job.animal.report], settings=page_settings)
