"""The commands of Slurm, SGE and PBS: how to submit a job, read the queue and cancel."""

import getpass
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

COMMAND_SECONDS = 120  # twice what a busy scheduler's own client waits, so a longer call has hung
SLURM_ENDED = re.compile(
    "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"
)
SLURM_STUCK = re.compile(r"launch.failed|DependencyNeverSatisfied|PartitionTimeLimit|Max\w+PerJob")


class SchedulerError(Exception):
    """One of the scheduler's commands failed. The message is in its own words."""


class Phase(Enum):
    ACTIVE = auto()  # waiting or running
    STUCK = auto()  # left in the queue, but never to start
    ENDED = auto()


@dataclass(frozen=True)
class State:
    phase: Phase
    words: str = ""  # the scheduler's own


Queue = dict[str, State]  # by job id. A job that is not in it has ended.


@dataclass(frozen=True)
class Scheduler:
    command: str
    cancel: str
    arguments: str  # the key of `plugin_args` that holds this command's arguments
    request: str
    naming: str  # the arguments for a job's name and the folder of its logs
    template: str  # the top of a job's script
    id_pattern: str  # finds the job's id in what `command` prints
    id_variable: str  # holds the id inside the job
    full_pattern: str  # finds a refusal that lasts only until some of the user's jobs have ended
    read_queue: Callable[[Sequence[str], Mapping[str, Any]], Queue]  # from job ids and `plugin_args`
    thread_request: str = ""  # added for a job of several threads
    name_length: int | None = None


def call(line: str, harmless: Callable[[str], bool] = lambda _: False) -> str:
    """Run a line of shell and return what it prints. A failure raises, unless its stderr is `harmless`."""
    # A user's defaults for squeue could hide our jobs from it.
    variables = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            f"exec {line}",
            shell=True,
            env=variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SchedulerError(str(error)) from None
    if done.returncode and not harmless(done.stderr):
        raise SchedulerError(" ".join((done.stderr or done.stdout).split()) or "no reason was given")
    return done.stdout


def _slurm_queue(ids: Sequence[str], options: Mapping[str, Any]) -> Queue:
    queue = {}
    table = call(f"squeue --noheader --all --states=all --user={os.getuid()} --format='%i %T %r'")
    for job, state, reason in re.findall(r"^(\d+) (\w+) (.*)", table, re.MULTILINE):
        if state == "PENDING" and SLURM_STUCK.search(reason):
            queue[job] = State(Phase.STUCK, reason)
        else:
            queue[job] = State(Phase.ENDED if SLURM_ENDED.fullmatch(state) else Phase.ACTIVE, state)
    return queue


def _sge_queue(ids: Sequence[str], options: Mapping[str, Any]) -> Queue:
    program = options.get("qstatCachedProgramPath") or options.get("qstatProgramPath", "qstat")
    listing = call(shlex.join([program, "-u", getpass.getuser(), "-xml", "-s", "prs"]))
    if not listing.rstrip().endswith("</job_info>"):
        raise SchedulerError(f"{program} printed no whole list of jobs")
    jobs = re.findall(r"<JB_job_number>(\d+)<.*?<state>(\w+)<", listing, re.DOTALL)
    return {job: State(Phase.STUCK if "E" in state else Phase.ACTIVE, state) for job, state in jobs}


def _pbs_queue(ids: Sequence[str], options: Mapping[str, Any]) -> Queue:
    def only_names_ended_jobs(said: str) -> bool:
        lines = [line for line in said.splitlines() if line.startswith("qstat")]
        return bool(lines) and all(re.search("Unknown Job Id|Job has finished", line) for line in lines)

    # Asking for no job would list those of every user.
    listing = call(shlex.join(["qstat", "-f", *ids]) if ids else "qstat -B", only_names_ended_jobs)
    queue, by_number = {}, {job.partition(".")[0]: job for job in ids}  # a server has several names
    for number, fields in re.findall(
        r"^Job Id: (\d+)(.*?)(?=^Job Id:|\Z)", listing, re.MULTILINE | re.DOTALL
    ):
        if stuck := re.search("too many failed attempts to run|Can Never Run.*", fields):
            queue[by_number[number]] = State(Phase.STUCK, stuck[0])
        elif not re.search("job_state = [CF]", fields):
            queue[by_number[number]] = State(Phase.ACTIVE)
    return queue


SCHEDULERS = {
    "SLURM": Scheduler(
        command="sbatch",
        cancel="scancel",
        arguments="sbatch_args",
        request="--cpus-per-task={threads} --mem={memory_mb}M --time={minutes}",
        naming="--job-name={name} --output={logs}/slurm-%j.out",
        template="#!/bin/bash",
        id_pattern=r"^(?:Submitted batch job )?(\d+)(?:$|;| on cluster)",
        id_variable="SLURM_JOB_ID",
        full_pattern="MaxSubmitJob|temporarily unable to accept job",
        read_queue=_slurm_queue,
    ),
    "SGE": Scheduler(
        command="qsub",
        cancel="qdel",
        arguments="qsub_args",
        request="-l mem_free={memory_mb}M,h_rt={seconds}",
        thread_request=" -pe smp {threads}",
        naming="-N {name} -o {logs} -e {logs}",
        template="#$ -V\n#$ -S /bin/sh",
        id_pattern=r"^(?:Your job )?(\d+)(?:$| \()",
        id_variable="JOB_ID",
        full_pattern="jobs are allowed per",
        read_queue=_sge_queue,
    ),
    "PBS": Scheduler(
        command="qsub",
        cancel="qdel",
        arguments="qsub_args",
        request="-l nodes=1:ppn={threads},mem={memory_mb}mb,walltime={seconds}",
        naming="-N {name} -o {logs} -e {logs}",
        template="#PBS -V",
        id_pattern=r"^(\d+(?:\.\S+)?)$",
        id_variable="PBS_JOBID",
        full_pattern="Maximum number of jobs|would exceed .*limit",
        read_queue=_pbs_queue,
        name_length=15,  # older servers refuse more
    ),
}
