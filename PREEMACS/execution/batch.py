"""Seeing scripts through a scheduler's queue. No call waits, so one job's trouble holds up no other."""

import logging
import re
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
    "stuck_timeout": 30,  # seconds, since Slurm's next round of scheduling can still clear a reason
    "queue_interval": 60,  # seconds between readings of the queue, which burden a scheduler's controller
}
FIRST_READING_SECONDS = 5  # the wait then doubles up to `queue_interval`, so that a bad request shows soon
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
    stuck_at: float | None = None

    @property
    def claim(self) -> Path:
        """The link by which its latest submission is either started or withdrawn, whichever comes first."""
        return self.script.with_suffix(f".{self.submissions}.claim")

    @property
    def end_mark(self) -> Path:
        """The file that the job makes last, so that its end is seen without asking the scheduler."""
        return self.script.with_suffix(".ended")


class Batch:
    """One command's jobs in a scheduler's queue. `options` are the user's `plugin_args`."""

    def __init__(self, scheduler: Scheduler, options: Mapping[str, Any]) -> None:
        self._scheduler, self._options = scheduler, {**DEFAULTS, **options}
        self._queued: dict[str, BatchJob] = {}
        self._queue: Queue = {}  # our jobs as last read, and those sent since
        self._started_at = self._read_at = monotonic()
        self._is_full = False
        self._silent_since: float | None = None
        self._complaint = ""

    def advance(self, job: BatchJob) -> bool:
        """Submit the job or check on it. Return whether its result is ready, or raise JobError."""
        pause = max(self._read_at - self._started_at, FIRST_READING_SECONDS)
        self._read_queue(max_age_seconds=min(pause, self._options["queue_interval"]))
        if job.id and job.end_mark.exists():
            return self._collect(job, State(Phase.ENDED))
        if self._silent_since is not None:
            return self._wait_out_silence(job, self._read_at - self._silent_since)
        if job.id:
            return self._check(job, self._queue.get(job.id, State(Phase.ENDED)))
        if not self._is_full and monotonic() >= job.retry_at:
            self._submit(job)
        return False

    def cancel(self) -> None:
        """Take every job that has not ended out of the queue."""
        for job in self._queued.values():
            _withdraw(job)  # in case the scheduler is out of reach
        for line in self._scheduler.cancelling_lines(list(self._queued)) if self._queued else ():
            with suppress(SchedulerError):
                call(line)

    def _read_queue(self, max_age_seconds: float) -> None:
        if monotonic() < self._read_at + max_age_seconds:
            return
        try:
            queue = self._scheduler.read_queue(list(self._queued), self._options)
        except SchedulerError as error:
            self._read_at, self._complaint = monotonic(), str(error)
            if self._silent_since is None:
                self._silent_since = self._read_at
                log.warning("The scheduler does not answer (%s). Trying again.", error)
        else:
            self._queue = {
                job: state for job, state in queue.items() if job in self._queue or job in self._queued
            }
            self._read_at, self._silent_since, self._is_full = monotonic(), None, False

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
        if state.phase is Phase.ENDED:
            return self._collect(job, state)
        job.ended_at = None  # it may have been requeued
        if state.phase is Phase.ACTIVE:
            job.stuck_at = None
            return False
        job.stuck_at = job.stuck_at or self._read_at
        if self._read_at < job.stuck_at + self._options["stuck_timeout"]:
            return False
        raise JobError(f"cannot start ({state.words}): check --plugin-args, and that nodes see {job.script}.")

    def _collect(self, job: BatchJob, state: State) -> bool:
        """Wait for the result of a job that has ended."""
        job.ended_at = job.ended_at or monotonic()
        is_ready = job.result.exists()
        if not is_ready and monotonic() < job.ended_at + self._options["job_finished_timeout"]:
            return False
        del self._queued[str(job.id)]
        self._is_full = False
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
        own_id = scheduler.id_in_job(
            "\n".join([job.arguments, *(line for line in top if line.startswith("#"))])
        )
        lines = [
            f'ln -s "{own_id}" {job.claim} || true',  # a requeued job finds its own link
            f"readlink {job.claim} | grep -q {WITHDRAWN} && exit",
            f"{work} && touch {job.end_mark}",
        ]
        script.write_text("\n".join([*top, *lines, ""]))
        name = job.name[: self._options.get("max_jobname_len", scheduler.name_length)]
        naming = scheduler.naming.format(name=name, logs=script.parent)
        said = call(f"{scheduler.command} {naming} {job.arguments} {script}")
        if job_id := scheduler.job_id(said, self._options.get("jobid_re", scheduler.id_pattern)):
            return job_id
        raise SchedulerError(f"{scheduler.command} printed no job id: {said.strip()!r}")

    def _note_refusal(self, job: BatchJob, words: str) -> None:
        """Count a failed submission, unless the scheduler is out of reach or is full of our own jobs."""
        is_busy = any(state.phase is Phase.ACTIVE for state in self._queue.values())
        if is_busy and re.search(self._scheduler.full_pattern, words):
            self._is_full = True
            return
        # Only a reading shows whether the scheduler is down. One serves all refusals of a round.
        self._read_queue(max_age_seconds=self._options["retry_timeout"])
        if self._silent_since is None:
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
