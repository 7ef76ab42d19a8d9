"""Seeing scripts through a scheduler's queue. No call waits, so one job's trouble holds up no other."""

import logging
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any

from PREEMACS.execution.schedulers import Phase, Queue, Scheduler, SchedulerError, State, call

# `plugin_args` can set these, by the same names.
DEFAULTS = {
    "max_tries": 2,  # after a first refusal, as in nipype
    "retry_timeout": 2,  # seconds between them, as in nipype
    "outage_timeout": 900,  # seconds, enough for a controller's host to restart
    "job_finished_timeout": 30,  # seconds, for a finished job's files to show on a network disk
}
LISTING_SECONDS = 1  # how long one reading of the queue serves all jobs: under nipype's round of 2 s
WITHDRAWN = "withdrawn"

log = logging.getLogger(__name__)


class JobError(Exception):
    """A job will give no result. The message completes a sentence that starts with "The job"."""


class RefusedJobError(JobError):
    """The job never ran, so it has no logs."""


@dataclass
class BatchJob:
    name: str
    script: Path  # whose last line does the work
    arguments: str
    result: Path  # the file that it makes
    id: str | None = None  # once the scheduler has taken it
    submissions: int = 0
    refusals: int = 0
    retry_at: float = -inf
    ended_at: float | None = None

    @property
    def claim(self) -> Path:
        """The link by which its latest submission is either started or withdrawn, whichever comes first."""
        return self.script.with_suffix(f".{self.submissions}.claim")


class Batch:
    """One command's jobs in a scheduler's queue. `options` are the user's `plugin_args`."""

    def __init__(self, scheduler: Scheduler, options: Mapping[str, Any]) -> None:
        self._scheduler, self._options = scheduler, {**DEFAULTS, **options}
        self._queued: dict[str, BatchJob] = {}
        self._queue: Queue = {}
        self._read_at = self._full_at = -inf
        self._silent_since: float | None = None
        self._complaint = ""

    def advance(self, job: BatchJob) -> bool:
        """Submit the job or check on it. Return whether its result is ready, or raise JobError."""
        if monotonic() > self._read_at + LISTING_SECONDS:
            self._read_queue()
        if self._silent_since is not None:
            return self._wait_out_silence(job, monotonic() - self._silent_since)
        if job.id:
            return self._check(job, self._queue.get(job.id, State(Phase.ENDED)))
        if monotonic() >= max(job.retry_at, self._full_at + self._options["retry_timeout"]):
            self._submit(job)
        return False

    def cancel(self) -> None:
        """Take every job that has not ended out of the queue."""
        for job in self._queued.values():
            _withdraw(job)  # in case the scheduler is out of reach
        if self._queued:
            with suppress(SchedulerError):
                call(shlex.join([self._scheduler.cancel, *self._queued]))

    def _read_queue(self) -> None:
        try:
            self._queue = self._scheduler.read_queue(list(self._queued), self._options)
            self._silent_since = None
        except SchedulerError as error:
            self._complaint = str(error)
            if self._silent_since is None:
                self._silent_since = monotonic()
                log.warning("The scheduler does not answer (%s). Trying again.", error)
        self._read_at = monotonic()

    def _wait_out_silence(self, job: BatchJob, silent_seconds: float) -> bool:
        if silent_seconds < (limit := self._options["outage_timeout"]):
            return False
        if job.result.exists():
            return True
        _withdraw(job)
        raise JobError(
            f"was given up, as the scheduler has not answered for {limit} s ({self._complaint}): "
            "once it is back, the same command resumes."
        )

    def _check(self, job: BatchJob, state: State) -> bool:
        if state.phase is Phase.ACTIVE:
            job.ended_at = None  # it may have been requeued
            return False
        if state.phase is Phase.STUCK:
            raise JobError(
                f"cannot start ({state.words}): check --plugin-args, and that nodes see {job.script}."
            )
        job.ended_at = job.ended_at or monotonic()
        is_ready = job.result.exists()
        if not is_ready and monotonic() < job.ended_at + self._options["job_finished_timeout"]:
            return False
        del self._queued[str(job.id)]
        if is_ready:
            return True
        cause = (
            f" ({state.words})" if state.words else ", as when it is cancelled or runs out of memory or time"
        )
        raise JobError(
            f"ended with no result{cause}: see the logs in {job.script.parent}. The same command resumes."
        )

    def _submit(self, job: BatchJob) -> None:
        job.submissions += 1
        try:
            job.id = self._send(job)
        except SchedulerError as error:
            job.id = _withdraw(job)  # a call that failed may still have queued the job
            if not job.id:
                self._note_refusal(job, str(error))
        except KeyboardInterrupt:
            job.id = _withdraw(job)
            raise
        finally:
            if job.id:
                self._queued[job.id], self._queue[job.id] = job, State(Phase.ACTIVE)

    def _send(self, job: BatchJob) -> str:
        scheduler, script = self._scheduler, job.claim.with_suffix(".sh")
        *top, work = job.script.read_text().splitlines()
        start = f'ln -s "${scheduler.id_variable}" {job.claim} || true'  # a requeued job finds its own link
        script.write_text(
            "\n".join([*top, start, f"readlink {job.claim} | grep -q {WITHDRAWN} && exit", work, ""])
        )
        name = job.name[: self._options.get("max_jobname_len", scheduler.name_length)]
        naming = scheduler.naming.format(name=name, logs=script.parent)
        said = call(f"{scheduler.command} {naming} {job.arguments} {script}")
        if found := re.search(self._options.get("jobid_re", scheduler.id_pattern), said, re.MULTILINE):
            return found[1]
        raise SchedulerError(f"{scheduler.command} printed no job id: {said.strip()!r}")

    def _note_refusal(self, job: BatchJob, words: str) -> None:
        """Count a failed submission, unless the scheduler is out of reach or is full of our own jobs."""
        self._read_queue()
        is_busy = any(self._queue[one].phase is Phase.ACTIVE for one in self._queued if one in self._queue)
        if is_busy and re.search(self._scheduler.full_pattern, words):
            self._full_at = monotonic()
        elif self._silent_since is None:
            job.refusals += 1
            job.retry_at = monotonic() + self._options["retry_timeout"]
            if job.refusals > self._options["max_tries"]:
                raise RefusedJobError(f"was refused ({words}): check --plugin-args.")


def _withdraw(job: BatchJob) -> str | None:
    """Keep the job's latest submission from ever starting. If it has started already, return its id."""
    try:
        job.claim.symlink_to(WITHDRAWN)
    except FileExistsError:
        return None if (holder := str(job.claim.readlink())) == WITHDRAWN else holder
    except OSError:  # a disk without links
        pass
    return None
