"""The page of an animal's average and its change."""

from pathlib import Path

from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.layout import BRAIN, CORTEX, OutputPaths
from PREEMACS.report.change_page import render_change
from PREEMACS.stages.job import Job
from PREEMACS.stages.report import page_settings
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import write_text


def reads(job: Job) -> list[Path]:
    average = job.animal.average
    return [*average.paths(*BRAIN, *CORTEX), average.change_sidecar]


def make(job: Job, draft: OutputPaths) -> None:
    head = load_head(job.animal) if job.animal.path("sidecar").exists() else None
    write_text(draft.report, render_change(job.animal.average, head))


STAGE = Stage("report", "Report", make, reads, writes=lambda job: [job.animal.report], settings=page_settings)
