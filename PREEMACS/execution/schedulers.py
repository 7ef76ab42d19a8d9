"""The commands of Slurm, SGE and PBS: how to ask for resources, submit a job, read the queue and cancel."""

import getpass
import os
import re
import shlex
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

COMMAND_SECONDS = 120  # twice what a busy scheduler's own client waits, so a longer call has hung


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


def call(line: str, harmless: Callable[[str], bool] = lambda _: False) -> str:
    """Run a line of shell and return what it prints. A failure raises, unless its stderr is `harmless`."""
    # A user's defaults for squeue and scancel could hide our jobs from them.
    variables = {
        name: os.environ[name] for name in os.environ if not name.startswith(("SQUEUE_", "SCANCEL_"))
    }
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


class Scheduler(ABC):
    """What differs between schedulers. The defaults are those that SGE and PBS share."""

    command = "qsub"
    arguments = "qsub_args"  # the key of `plugin_args` that holds this command's arguments
    naming = "-N {name} -o {logs} -e {logs}"  # the arguments for a job's name and the folder of its logs
    name_length: int | None = None
    template: str  # the top of a job's script
    requests: ClassVar[
        dict[str, str]
    ]  # each part of ours, with a pattern for the user's words that replace it
    id_pattern: str  # finds the job's id in what `command` prints
    id_variable: str  # holds the id inside the job
    full_pattern: str  # finds a refusal that lasts only until some of the user's jobs have ended

    def request(self, users_words: str, threads: int) -> str:
        """Return what to ask for a job, less whatever the user asks for already."""
        return " ".join(part for part, theirs in self.requests.items() if not re.search(theirs, users_words))

    def fault(self, request: str) -> str | None:
        """Say why the scheduler would take a job with this request and then never start it, if it would."""
        return None

    def job_id(self, receipt: str, pattern: str) -> str | None:
        found = re.search(pattern, receipt, re.MULTILINE)
        return found[1] if found else None

    def id_in_job(self, users_words: str) -> str:
        """Return the shell's expression for the id that `job_id` gives, as seen from inside the job."""
        return f"${self.id_variable}"

    def cancelling_lines(self, ids: Sequence[str]) -> list[str]:
        return [shlex.join(["qdel", *ids])]

    @abstractmethod
    def read_queue(self, ids: Sequence[str], options: Mapping[str, Any]) -> Queue:
        """Return the state of at least the given jobs, if they are still listed."""


class Slurm(Scheduler):
    """A job that `-M` sent to another cluster has the id NUMBER;CLUSTER, as `sbatch --parsable` prints it."""

    command, arguments = "sbatch", "sbatch_args"
    naming = "--job-name={name} --output={logs}/slurm-%j.out"
    template = "#!/bin/bash"
    requests: ClassVar = {
        "--cpus-per-task={threads}": r"(?<!\S)(--cpus-per-|-c\s*\d)",
        "--mem={memory_mb}M": r"(?<!\S)--mem(-per-\w+)?[=\s]",
        "--time={minutes}": r"(?<!\S)(--time[=\s]|-t\s*\w)",
    }
    id_pattern = r"^(?:Submitted batch job )?(\d+)(?:$|;| on cluster)"
    id_variable = "SLURM_JOB_ID"
    full_pattern = "MaxSubmitJob|temporarily unable to accept job"
    ended_states = "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"
    # Waiting mends none of these. It does mend a limit for each user or account, or a partition that is down.
    stuck_reasons = (
        r"Partition(Config|NodeLimit|TimeLimit|M..Nodes)|BadConstraints|Invalid(Account|QOS)|NotAllowed"
        r"|Max\w+Per(Job|Node)|MaxMemPerLimit|QOSMin|DependencyNeverSatisfied|ReservationDeleted"
        r"|JobHoldMaxRequeue|launch.failed"
    )

    def job_id(self, receipt: str, pattern: str) -> str | None:
        number = super().job_id(receipt, pattern)
        cluster = re.search(rf"\b{number}(?:;| on cluster )(\S+)", receipt)
        return f"{number};{cluster[1]}" if cluster else number

    def id_in_job(self, users_words: str) -> str:
        names_cluster = (
            re.search(r"(?<!\S)(-M|--clusters?[=\s])", users_words) or "SLURM_CLUSTERS" in os.environ
        )
        return "$SLURM_JOB_ID;$SLURM_CLUSTER_NAME" if names_cluster else "$SLURM_JOB_ID"

    def cancelling_lines(self, ids: Sequence[str]) -> list[str]:
        return [self._on(cluster, "scancel", *numbers) for cluster, numbers in self._by_cluster(ids).items()]

    def read_queue(self, ids: Sequence[str], options: Mapping[str, Any]) -> Queue:
        queue, flags = (
            {},
            ("--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i %T %r"),
        )
        for cluster in self._by_cluster(ids) or [""]:
            table = call(self._on(cluster, "squeue", *flags))
            for number, state, reason in re.findall(r"^(\d+) (\w+) (.*)", table, re.MULTILINE):
                queue[f"{number};{cluster}" if cluster else number] = self._state(state, reason)
        return queue

    def _state(self, state: str, reason: str) -> State:
        if state == "PENDING" and re.search(self.stuck_reasons, reason):
            return State(Phase.STUCK, reason)
        return State(Phase.ENDED if re.fullmatch(self.ended_states, state) else Phase.ACTIVE, state)

    @staticmethod
    def _by_cluster(ids: Sequence[str]) -> dict[str, list[str]]:
        numbers: dict[str, list[str]] = {}
        for number, _, cluster in (job.partition(";") for job in ids):
            numbers.setdefault(cluster, []).append(number)
        return numbers

    @staticmethod
    def _on(cluster: str, program: str, *words: str) -> str:
        return shlex.join([program, f"--clusters={cluster}", *words] if cluster else [program, *words])


class Sge(Scheduler):
    template = "#$ -V\n#$ -S /bin/sh"
    requests: ClassVar = {
        "-l mem_free={memory_mb}M": r"\b(mem_free|mf)=",
        "-l h_rt={seconds}": r"\bh_rt=",
        "-pe smp {threads}": r"(?<!\S)-pe\s",
    }
    id_pattern = r"^(?:Your job )?(\d+)(?:$| \()"
    id_variable = "JOB_ID"
    full_pattern = "jobs are allowed per"

    def request(self, users_words: str, threads: int) -> str:
        whole = super().request(users_words, threads)
        return whole if threads > 1 else whole.removesuffix("-pe smp {threads}").strip()

    def fault(self, request: str) -> str | None:
        """Look for a queue with the parallel environment. `qsub -w e` would also refuse any mem_free."""
        if not (named := re.search(r"(?<!\S)-pe\s+(\w+)\s", request)):
            return None
        try:
            call(f"qselect -pe {named[1]}")
        except SchedulerError as error:
            if re.search("no queues remaining|no such parallel environment", str(error), re.IGNORECASE):
                return (
                    f"No queue of this SGE has the parallel environment {named[1]}: leave out --nprocs, or "
                    """name one of `qconf -spl`, as in --plugin-args '{"qsub_args": "-pe NAME 4"}'."""
                )
        return None

    def read_queue(self, ids: Sequence[str], options: Mapping[str, Any]) -> Queue:
        program = options.get("qstatCachedProgramPath") or options.get("qstatProgramPath", "qstat")
        listing = call(shlex.join([program, "-u", getpass.getuser(), "-xml", "-s", "prs"]))
        if not listing.rstrip().endswith("</job_info>"):
            raise SchedulerError(f"{program} printed no whole list of jobs")
        jobs = re.findall(r"<JB_job_number>(\d+)<.*?<state>(\w+)<", listing, re.DOTALL)
        return {job: State(Phase.STUCK if "E" in state else Phase.ACTIVE, state) for job, state in jobs}


class Pbs(Scheduler):
    template = "#PBS -V"
    name_length = 15  # older servers refuse more
    # PBS Pro refuses nodes and mem beside select or place.
    requests: ClassVar = {
        "-l nodes=1:ppn={threads}": r"\b(select|place|nodes|ncpus|procs)=",
        "-l mem={memory_mb}mb": r"\b(select|place|p?mem)=",
        "-l walltime={seconds}": r"\bwalltime=",
    }
    id_pattern = r"^(\d+(?:\.\S+)?)$"
    id_variable = "PBS_JOBID"
    full_pattern = "Maximum number of jobs|would exceed .*limit"

    def read_queue(self, ids: Sequence[str], options: Mapping[str, Any]) -> Queue:
        # Asking for no job would list those of every user.
        listing = call(shlex.join(["qstat", "-f", *ids]) if ids else "qstat -B", self._only_names_ended_jobs)
        queue, by_number = {}, {job.partition(".")[0]: job for job in ids}  # a server has several names
        for number, fields in re.findall(
            r"^Job Id: (\d+)(.*?)(?=^Job Id:|\Z)", listing, re.MULTILINE | re.DOTALL
        ):
            if stuck := re.search("too many failed attempts to run|Can Never Run.*", fields):
                queue[by_number[number]] = State(Phase.STUCK, stuck[0])
            elif not re.search("job_state = [CF]", fields):
                queue[by_number[number]] = State(Phase.ACTIVE)
        return queue

    @staticmethod
    def _only_names_ended_jobs(complaint: str) -> bool:
        lines = [line for line in complaint.splitlines() if line.startswith("qstat")]
        return bool(lines) and all(re.search("Unknown Job Id|Job has finished", line) for line in lines)


SCHEDULERS: dict[str, Scheduler] = {"SLURM": Slurm(), "SGE": Sge(), "PBS": Pbs()}
