"""Every animal of a BIDS dataset, and what became of each."""

import logging
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from PREEMACS.commands.study_corrections import merged_corrections, read_corrections
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import describe_dataset
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.results import quality_result
from PREEMACS.scans import bids
from PREEMACS.scans.bids_lesions import find_lesion_masks
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.job import Job, new_job
from PREEMACS.system.files import check_writable, write_table
from PREEMACS.workflow.process import Request, process, report_failure

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    name: str
    error: PreemacsError | None
    reason: str
    is_filtered_out: bool = False

    @property
    def status(self) -> str:
        if self.is_filtered_out:
            return "left out"
        if isinstance(self.error, QualityGateError):
            return "stopped by the gate"
        return "failed" if self.error else "done"


def run_study(arguments: Mapping[str, Any]) -> list[Outcome]:
    """Process the animals that the `bids` command's arguments choose, and save and return the outcomes."""
    request, corrections = Request.checked(arguments), Corrections.among(arguments)
    execution = replace(request.execution, side_by_side=True)
    root, out, table = (
        arguments["bids_dir"].resolve(),
        arguments["out"].resolve(),
        arguments["corrections_table"],
    )
    if out == root or (root in out.parents and out.relative_to(root).parts[0].startswith("sub-")):
        raise InputError(
            f"{out} is part of the raw dataset: choose another OUT, such as {root}/derivatives/preemacs."
        )
    migrate(out)
    check_writable(out)
    found, listed = _visits(arguments), read_corrections(table, root) if table else {}
    jobs, outcomes = [], {visit.name: _filtered_out(visit) for visit in found}
    for visit in (visit for visit in found if not visit.is_filtered_out):
        own = listed.get((visit.subject, None), {}) | listed.get((visit.subject, visit.session), {})
        try:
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
            job = new_job(animal, visit.t1, visit.t2, None, merged_corrections(corrections, own))
            lesions = find_lesion_masks(root, animal.entities)
            notes = visit.left_out + job.left_out
            jobs.append(replace(job, left_out=notes, offered=visit.offered, dataset_masks=lesions))
        except InputError as error:
            log.warning(error)
            outcomes[visit.name] = Outcome(visit.name, error, str(error))
            with suppress(InputError):  # its label cannot be part of a file's name
                report_failure(Job(OutputPaths.named(out, visit.subject, visit.session)), error)
    for job, failure in process(out, jobs, (1, 2, 3), replace(request, execution=execution), root).items():
        earlier = outcomes.get(job.animal.name)  # an average may draw in a session whose scans were refused
        outcomes[job.animal.name] = _outcome(job.animal, failure or (earlier.error if earlier else None))
    with suppress(OSError):  # the table is printed too, and says so if the disk is full
        _save(list(outcomes.values()), out)
    return list(outcomes.values())


def listed_jobs(arguments: Mapping[str, Any]) -> list[Job]:
    """Return the dataset's jobs for a dry run, which reads no voxel."""
    visits, paths = (
        [one for one in _visits(arguments) if one.has_scans],
        partial(OutputPaths.named, arguments["out"]),
    )
    return [Job(paths(one.subject, one.session), one.t1, one.t2, left_out=one.left_out) for one in visits]


def _visits(arguments: Mapping[str, Any]) -> list[bids.Visit]:
    root, filters = arguments["bids_dir"].resolve(), bids.read_filters(arguments["filter_file"])
    return bids.find_visits(root, arguments["subjects"], arguments["sessions"], filters)


def _outcome(animal: OutputPaths, error: PreemacsError | None) -> Outcome:
    if error:
        return Outcome(animal.name, error, " ".join(str(error).split()))
    with suppress(OSError):
        verdict = f"Expected surface error is {quality_result(animal).verdict}."
        return Outcome(animal.name, None, " ".join([verdict, *animal.warnings]))
    return Outcome(animal.name, None, "Another command has since changed its results.")


def _filtered_out(visit: bids.Visit) -> Outcome:
    return Outcome(visit.name, None, " ".join(["No T1w passes the filter.", *visit.left_out]), True)


def _save(outcomes: list[Outcome], out: Path) -> None:
    """Write the table under a new name, since other commands may be working in the same folder."""
    describe_dataset(out)
    path = out / "logs" / f"outcomes_{time.strftime('%Y%m%dT%H%M%S')}_{secrets.token_hex(2)}.tsv"
    write_table(path, [{"animal": one.name, "status": one.status, "reason": one.reason} for one in outcomes])
