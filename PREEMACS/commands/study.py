"""Every animal of a BIDS dataset, and what became of each."""

import logging
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from PREEMACS.commands.study_corrections import merged_corrections, read_corrections
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import describe_dataset
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.results import Outcome, surface_result
from PREEMACS.scans import bids
from PREEMACS.scans.bids_lesions import find_lesion_masks
from PREEMACS.scans.corrections import Corrections
from PREEMACS.system.files import check_writable, write_table
from PREEMACS.system.paths import PathLike, label_list, optional_path
from PREEMACS.workflow.job import PipelineJob, new_job
from PREEMACS.workflow.process import process, report_failure
from PREEMACS.workflow.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    """A BIDS dataset, and the part of it that a command chooses. An empty list of labels chooses all."""

    root: Path
    subjects: list[str]
    sessions: list[str]
    filter_file: Path | None

    @classmethod
    def named(
        cls,
        bids_dir: PathLike,
        subject: str | Sequence[str] | None,
        session: str | Sequence[str] | None,
        filter_file: PathLike | None,
    ) -> "Study":
        return cls(
            Path(bids_dir).resolve(), label_list(subject), label_list(session), optional_path(filter_file)
        )

    def visits(self) -> list[bids.Visit]:
        return bids.find_visits(self.root, self.subjects, self.sessions, bids.read_filters(self.filter_file))


def run_study(
    study: Study, out: Path, corrections: Corrections, table: Path | None, settings: Settings
) -> list[Outcome]:
    """Process the chosen animals, and save and return their outcomes. `table` holds their own corrections."""
    root, out = study.root, out.resolve()
    if out == root or (root in out.parents and out.relative_to(root).parts[0].startswith("sub-")):
        raise InputError(
            f"{out} is part of the raw dataset: choose another OUT, such as {root}/derivatives/preemacs."
        )
    migrate(out)
    check_writable(out)
    visits = study.visits()
    listed = read_corrections(table, root) if table else {}
    jobs, outcomes = [], {visit.name: _filtered_out(visit) for visit in visits}
    for visit in (visit for visit in visits if not visit.is_filtered_out):
        own = listed.get((visit.subject, None), {}) | listed.get((visit.subject, visit.session), {})
        try:
            jobs.append(_job(visit, root, out, merged_corrections(corrections, own)))
        except InputError as error:
            log.warning(error)
            outcomes[visit.name] = Outcome(visit.name, "failed", str(error), error)
            with suppress(InputError):  # its label cannot be part of a file's name
                report_failure(PipelineJob(OutputPaths.named(out, visit.subject, visit.session)), error)
    side_by_side = replace(settings, execution=replace(settings.execution, side_by_side=True))
    for job, failure in process(out, jobs, (1, 2, 3), side_by_side, root).items():
        earlier = outcomes.get(job.animal.name)  # an average may draw in a session whose scans were refused
        outcomes[job.animal.name] = _outcome(job.animal, failure or (earlier.error if earlier else None))
    with suppress(OSError):  # the table is printed too, and says so if the disk is full
        _save(list(outcomes.values()), out)
    return list(outcomes.values())


def listed_jobs(study: Study, out: Path) -> list[PipelineJob]:
    """Return the dataset's jobs for a dry run, which reads no voxel."""
    return [
        PipelineJob(
            OutputPaths.named(out, visit.subject, visit.session), visit.t1, visit.t2, left_out=visit.left_out
        )
        for visit in study.visits()
        if visit.has_scans
    ]


def _job(visit: bids.Visit, root: Path, out: Path, corrections: Corrections) -> PipelineJob:
    if not visit.has_scans:
        raise InputError(
            f"{visit.name} has no T1w or T2w scan in {root}: check its file names, and any filter."
        )
    if visit.misfiled:
        raise InputError(
            f"{visit.misfiled[0]} is named for another animal of the dataset than its folder: "
            "rename it or move it, whichever is right."
        )
    animal = OutputPaths.named(out, visit.subject, visit.session)
    job = new_job(animal, visit.t1, visit.t2, None, corrections)
    lesions = find_lesion_masks(root, animal.entities)
    return replace(job, left_out=visit.left_out + job.left_out, offered=visit.offered, dataset_masks=lesions)


def _outcome(animal: OutputPaths, error: PreemacsError | None) -> Outcome:
    if error:
        status = "stopped by the gate" if isinstance(error, QualityGateError) else "failed"
        return Outcome(animal.name, status, " ".join(str(error).split()), error)
    try:
        result = surface_result(animal)
    except OSError:
        return Outcome(animal.name, "done", "Another command has since changed its results.")
    verdict = f"Expected surface error is {result.quality.verdict}."
    return Outcome(animal.name, "done", " ".join([verdict, *result.warnings]), result=result)


def _filtered_out(visit: bids.Visit) -> Outcome:
    return Outcome(visit.name, "left out", " ".join(["No T1w passes the filter.", *visit.left_out]))


def _save(outcomes: list[Outcome], out: Path) -> None:
    """Write the table under a new name, since other commands may be working in the same folder."""
    describe_dataset(out)
    path = out / "logs" / f"outcomes_{time.strftime('%Y%m%dT%H%M%S')}_{secrets.token_hex(2)}.tsv"
    write_table(path, [{"animal": one.name, "status": one.status, "reason": one.reason} for one in outcomes])
