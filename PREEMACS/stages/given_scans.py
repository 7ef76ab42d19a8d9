"""Comparing the scans that a command gives with those that a finished animal was made from."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from PREEMACS.errors import InputError
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.source import FIRST_STAGE, FLAGS, Source, checksums_of
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.job import Job

AnyJob = TypeVar("AnyJob", bound=Job)

log = logging.getLogger(__name__)


def with_source(job: AnyJob) -> AnyJob:
    """Settle which scans a job uses, and refuse any that would replace a finished animal's unasked."""
    if not (job.t1 or job.t2):
        return job
    if stored := Source.stored(Record.of(job.animal)):
        t1, t2 = (_runs(job, stored, kind, given) for kind, given in (("T1w", job.t1), ("T2w", job.t2)))
        job = replace(job, t1=t1, t2=t2)
    files = {"T1w": job.t1, "T2w": job.t2, "mask": [job.mask] if job.mask else []}
    job = replace(job, source=Source.given(files, job.corrections, job.left_out, job.animal.out))
    job.check_nothing_is_lost()
    return job


def with_stored_scans(job: Job) -> Job:
    """Give a job without scans those that its animal was made from, to mend Module 1's results."""
    if job.t1 or job.t2:
        return job
    stored = Source.stored(Record.of(job.animal))
    files = {kind: stored.files(kind, job.animal.out) if stored else () for kind in FLAGS}
    corrections = Corrections.checked(**stored.corrections) if stored else Corrections()
    if not (stored and stored.is_like(Source.given(files, corrections, (), job.animal.out))):
        raise InputError(
            f"{job.stages()[FIRST_STAGE].damaged_files(job)[0]} is missing, damaged or changed, and its "
            "scans are no longer where they were: repeat its `preemacs run` or `preemacs bids`."
        )
    mask, notes = next(iter(files["mask"]), None), tuple(stored.left_out)
    return replace(job, t1=files["T1w"], t2=files["T2w"], mask=mask, corrections=corrections, left_out=notes)


def _runs(job: Job, stored: Source, kind: str, given: tuple[Path, ...]) -> tuple[Path, ...]:
    """Return the runs to use. A finished animal keeps its runs, even if we would now choose others."""
    used, chosen = stored.scans[kind], [one for scan in given for one in checksums_of(scan)]
    if not (used and given) or chosen == used:
        return given
    if {*used} <= {*chosen}:
        mask = checksums_of(job.mask) if job.mask else []
        if mask != stored.scans["mask"] or job.corrections != Corrections.checked(**stored.corrections):
            return given  # the new mask or corrections refer to the first of the given runs
        if mask or job.has_edits or (len(chosen) == len(used) and not job.replaces):
            places = {one: place for place, one in enumerate(used)}
            return tuple(sorted(given, key=lambda scan: places.get(checksums_of(scan)[0], len(used))))
        return given
    offered = {one: scan for scan in (*job.offered, *given) for one in checksums_of(scan)}
    if job.replaces or not {*used} <= {*offered}:
        return given
    earlier = tuple(dict.fromkeys(offered[one] for one in used))
    _check_choice_was_sound(job, stored, kind, earlier, given)
    log.warning(
        "%s keeps the %s that it was made from, %s: --replace takes %s, as a new animal would.",
        job.animal.name,
        kind,
        *(", ".join(path.name for path in paths) for paths in (earlier, given)),
    )
    return earlier


def _check_choice_was_sound(
    job: Job, stored: Source, kind: str, earlier: tuple[Path, ...], given: tuple[Path, ...]
) -> None:
    """Refuse to keep the stored runs if they differ in kind, or had a contrast agent that others lack."""
    from PREEMACS.scans.scan_files import runs_in  # these imports are too slow for --help
    from PREEMACS.scans.scan_kinds import Contrast, Kind

    contrast: Contrast = "t1w" if kind == "T1w" else "t2w"
    old, new = (Kind.of(paths[0], contrast) for paths in (earlier, given))
    was_passed_over = any(f"{given[0].name} is left out" in note for note in stored.left_out)
    if len(runs_in(earlier, contrast).files) < len(earlier):
        fault = "which are no repeats"
    elif was_passed_over and len(old.agent) > len(new.agent):
        fault = "after a contrast agent"
    else:
        return
    raise InputError(
        f"{job.animal.name} was made from {', '.join(path.name for path in earlier)}, {fault}: add --replace "
        f"to make it from {', '.join(path.name for path in given)}, and set the earlier results aside."
    )
