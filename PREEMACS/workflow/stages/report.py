"""The animal's page, which shows whatever has been made so far."""

from pathlib import Path

from PREEMACS.engine.record import Record
from PREEMACS.engine.stage import Stage, by_name, checksums
from PREEMACS.io.files import write_text
from PREEMACS.io.layout import CORTEX, HEAD, OWN_SEGMENTATIONS, PICTURES, OutputPaths
from PREEMACS.report.page import render_report
from PREEMACS.spaces.space import STANDARD
from PREEMACS.surface.stored import load_head
from PREEMACS.version import __version__
from PREEMACS.workflow.job import Job


def reads(job: Job) -> dict[str, Path]:
    tables = map(job.animal.region_table, job.animal.segmentations)
    return by_name(*_drawn(job.animal), job.animal.failure, *tables) | _spaces(job)


def make(job: Job, draft: OutputPaths) -> None:
    animal, (*stages, _) = job.animal, job.stages(as_last_run=True).values()
    head = load_head(animal) if animal.path("sidecar").exists() else None
    stages = [stage for stage in stages if stage.applies_to(job)]
    seconds = {stage.title: Record(animal, stage.name).content.get("Seconds") for stage in stages}
    write_text(draft.report, render_report(animal, head, seconds, _page_with_same_pictures(job)))


def _spaces(job: Job) -> dict[str, Path]:
    return by_name(*(job.animal.in_space(space.entities, "thickness", "L") for space in STANDARD))


def _additions(job: Job) -> list[str]:
    """Return the roles of atlases and spaces. The page stays while they come, for its pictures' sake."""
    atlases = (name for name in job.animal.segmentations if name not in OWN_SEGMENTATIONS)
    return [*by_name(*map(job.animal.region_table, atlases)), *_spaces(job)]


def _drawn(animal: OutputPaths) -> list[Path]:
    """Return the files whose change draws the pictures again."""
    shown = animal.paths(*HEAD, *CORTEX, "t2", "from_template", "inflated", "registered", "thickness_41k")
    told = *animal.paths("sidecar", "damage_sidecar", "quality", "surface_quality"), animal.mask_check
    return [*shown, *told, animal.freesurfer_sidecar, *map(animal.picture, PICTURES)]


def _page_with_same_pictures(job: Job) -> str:
    """Return the stored page if only atlases or spaces have been added since, and else nothing."""
    page, record, drawn = job.animal.report, Record(job.animal, STAGE.name), by_name(*_drawn(job.animal))
    if job.redo or record.content.get("Version") != __version__ or not page.exists():
        return ""
    used = {role: digest for role, digest in record.inputs.items() if role in drawn}
    return page.read_text("utf-8", "replace") if used == checksums(drawn, {}) else ""


STAGE = Stage(
    "report",
    "Report",
    make,
    reads,
    writes=lambda job: [job.animal.report],
    options=("version",),
    outlasts=_additions,
)
