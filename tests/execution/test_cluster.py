"""A real Slurm of one node, on loopback."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from PREEMACS import InputError
from PREEMACS.execution import schedulers
from PREEMACS.execution.locks import running
from PREEMACS.execution.runner import run_tasks
from PREEMACS.execution.schedulers import Phase
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.stage import RETAINED_GB
from PREEMACS.formats.gifti import read_values
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import checksum
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import STAGES

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
SlurmctldLogFile={folder}/controller.log
SlurmdLogFile={folder}/node.log
MessageTimeout=2
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=usual Nodes=ALL Default=YES
PartitionName=chosen Nodes=ALL
PartitionName=brief Nodes=ALL MaxTime=1
PartitionName=small Nodes=ALL MaxCPUsPerNode=1
PartitionName=wide Nodes=ALL MinNodes=2
"""
QUICK = {"queue_interval": 1, "stuck_timeout": 0}


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.fixture
def slurm(tmp_path_factory, monkeypatch):
    """Start the cluster, and yield a block in which its controller is stopped."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))):
        pytest.skip("needs Debian's slurmctld, slurmd and slurm-client")
    folder, host = tmp_path_factory.mktemp("slurm"), socket.gethostname().split(".")[0]
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        ports = [server.getsockname()[1] for server in (first, second)]
    text = CONFIGURATION.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
    (folder / "slurm.conf").write_text(text)
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    with ExitStack() as daemons:

        def start(name):
            daemon = daemons.enter_context(subprocess.Popen([name, "-D"], stderr=subprocess.DEVNULL))
            daemons.callback(daemon.terminate)
            return daemon

        @contextmanager
        def stopped():
            controller.terminate()
            controller.wait()
            try:
                yield
            finally:
                start("slurmctld")
                wait_for(lambda: "idle" in output("sinfo"))

        controller, _ = start("slurmctld"), start("slurmd")
        wait_for(lambda: "idle" in output("sinfo"))
        yield stopped
        output("scancel", "--me")
        wait_for(lambda: not output("squeue", "--noheader"))


def jobs():
    table = output("squeue", "--noheader", "--states=all", "--sort=i", "--format=%T %P %C %m")
    return [line.split() for line in table.splitlines()]


def test_slurm_runs_the_stages_that_are_left_as_one_job(slurm, demo, copy, dataset, preemacs):
    shutil.rmtree(copy.freesurfer)
    options = "--plugin", "slurm", "--plugin-args", '{"sbatch_args": "--partition=chosen"}'
    result = preemacs("bids", dataset, copy.out, "participant", *options)
    assert result.returncode == 0, result.stdout + result.stderr
    assert checksum(copy.freesurfer) == checksum(demo.freesurfer)
    wait_for(lambda: not output("squeue", "--noheader"))
    ((*job, memory),) = jobs()
    assert job == ["COMPLETED", "chosen", "1"]
    asked_gb = max(STAGES[name].needs.memory_gb for name in ("export", "report")) + RETAINED_GB
    assert int(memory.removesuffix("M")) * 2**20 == pytest.approx(asked_gb * 1e9, 0.01)
    assert not (copy.out / ".work").exists()


def test_a_job_that_slurm_refuses_is_reported_with_its_words(slurm, copy, preemacs):
    copy.report.unlink()
    result = preemacs("surface", copy.out, "--plugin", "slurm", "--plugin-args", "sbatch_args=--partition=no")
    assert result.returncode == 1
    assert "invalid partition" in result.stderr.lower()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_job_left_in_the_queue_does_no_harm(slurm, copy, ending):
    copy.report.unlink()
    options = "--plugin", "slurm", "--plugin-args", "sbatch_args=--hold"
    command = [sys.executable, "-m", "PREEMACS", "surface", copy.out, *options]
    # A shell's background jobs, and so their children, ignore SIGINT.
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as run:
        wait_for(jobs)
        time.sleep(1)
        run.send_signal(ending)
    if ending == signal.SIGINT:
        assert jobs()[0][0] == "CANCELLED"
        return
    with running(copy):
        output("scontrol", "release", "1")
        wait_for(lambda: not output("squeue", "--noheader"))
    assert not copy.report.exists()


def reports(out, names, **plugin_args):
    """Have Slurm write the report of each of some empty animals, and return what stopped each."""
    animals = [PipelineJob(OutputPaths.named(out, name)) for name in names]
    endings = run_tasks(animals, (), Execution.checked(None, None, "slurm", QUICK | plugin_args))
    assert [job.animal.report.exists() for job in animals] == [not endings[job] for job in animals]
    return [endings[job] for job in animals]


def test_a_cancelled_job_fails_one_animal_and_a_restart_of_the_controller_none(slurm, tmp_path, caplog):
    with ThreadPoolExecutor() as threads:
        run = threads.submit(reports, tmp_path, "ab", sbatch_args="--hold", job_finished_timeout=0)
        try:
            wait_for(lambda: len(jobs()) == 2)
            with slurm():
                wait_for(lambda: "does not answer" in caplog.text or run.done())
            output("scancel", "--name=sub-a")
        finally:
            output("scontrol", "release", "1,2")
        cancelled, other = run.result()
    assert "sub-a ended with no result (CANCELLED)" in str(cancelled)
    assert other is None


def test_a_controller_that_stays_down_ends_the_run(slurm, tmp_path):
    with slurm():
        endings = reports(tmp_path, "ab", outage_timeout=1)
    assert all("Unable to contact slurm controller" in str(error) for error in endings)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("--partition=brief", "PartitionTimeLimit"),
        ("--partition=small --cpus-per-task=3", "PartitionConfig"),
        ("--partition=wide", "PartitionNodeLimit"),
    ],
)
def test_a_job_that_can_never_start_is_cancelled(slurm, tmp_path, monkeypatch, arguments, reason):
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_PARTITION", "usual")  # a user's default, which would hide the job
        patch.setenv("SCANCEL_PARTITION", "usual")
        (error,) = reports(tmp_path, "a", sbatch_args=arguments)
    assert f"cannot start ({reason})" in str(error)
    assert jobs()[0][0] == "CANCELLED"


def test_a_users_memory_for_each_core_takes_the_place_of_our_request(slurm, tmp_path):
    assert reports(tmp_path, "a", sbatch_args="--mem-per-cpu=3G") == [None]
    assert jobs()[0][3] == "3G"


# Slurm's own -M needs its accounting database. These pass on only the calls that name the other cluster.
OTHER_CLUSTER = {
    "sbatch": 'for word; do shift; [ "$word" = -Mfar ] || set -- "$@" "$word"; done\n'
    'echo "$({real} "$@") on cluster far"',
    "squeue": '[ "$1" = --clusters=far ] || exit 0\nshift; echo "CLUSTER: far"; exec {real} "$@"',
    "scancel": '[ "$1" = --clusters=far ] || exit 0\nshift; exec {real} "$@"',
}


def test_a_job_on_another_cluster_is_watched_and_cancelled_there(slurm, tmp_path, monkeypatch):
    for program, script in OTHER_CLUSTER.items():
        (tmp_path / program).write_text(f"#!/bin/sh\n{script.format(real=shutil.which(program))}\n")
        (tmp_path / program).chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        assert reports(tmp_path, "a", sbatch_args="-Mfar", job_finished_timeout=0) == [None]
        (error,) = reports(tmp_path, "b", sbatch_args="-Mfar --partition=brief")
    assert "cannot start" in str(error) and jobs()[1][0] == "CANCELLED"


@pytest.mark.slow
def test_a_whole_run_on_slurm_gives_the_same_results(slurm, demo, dataset, preemacs, tmp_path):
    result = preemacs("bids", dataset, tmp_path / "out", "participant", "--plugin", "slurm", "--nprocs", 2)
    assert result.returncode == 0, result.stdout + result.stderr
    assert len(jobs()) == 1
    # Another number of threads rounds differently.
    for path in demo.paths("thickness"):
        found = read_values(tmp_path / "out" / path.relative_to(demo.out))
        assert found.mean() == pytest.approx(read_values(path).mean(), abs=0.002)


@pytest.mark.parametrize(
    ("scheduler", "own", "expected"),
    [
        ("SLURM", "--mem-bind=local --time-min=5", "--cpus-per-task=2 --mem=954M --time=60"),
        ("SLURM", "--mem-per-cpu 2G -t 5", "--cpus-per-task=2"),
        ("SLURM", "--mem-per-gpu=2G -c4", "--time=60"),
        ("SGE", "-q long", "-l mem_free=954M -l h_rt=3600 -pe smp 2"),
        ("SGE", "-pe shared 4 -l h_rt=9", "-l mem_free=954M"),
        ("PBS", "-q long", "-l nodes=1:ppn=2 -l mem=954mb -l walltime=3600"),
        ("PBS", "-l select=1:ncpus=2:mem=4gb", "-l walltime=3600"),
    ],
)
def test_each_scheduler_is_asked_only_for_what_the_user_does_not_ask(scheduler, own, expected):
    key, mark = ("sbatch_args", "#SBATCH") if scheduler == "SLURM" else ("qsub_args", "#PBS")
    in_arguments = Execution(scheduler=scheduler, plugin_args={key: own})
    assert in_arguments.job_arguments(threads=2, memory_gb=1, minutes=60) == f"{expected} {own}"
    in_template = Execution(
        scheduler=scheduler, plugin_args={"template": f"#!/bin/sh\n{mark} {own}\nls -t a"}
    )
    assert in_template.job_arguments(threads=2, memory_gb=1, minutes=60) == expected


@pytest.mark.parametrize(
    ("phase", "reasons"),
    [
        (Phase.STUCK, "BadConstraints InvalidAccount InvalidQOS QOSNotAllowed AccountNotAllowed"),
        (Phase.STUCK, "QOSMaxWallDurationPerJobLimit AssocMaxMemPerNode QOSMinGRES MaxMemPerLimit"),
        (
            Phase.ACTIVE,
            "Priority Resources PartitionDown JobHeldUser QOSMaxJobsPerUserLimit AssocGrpCpuLimit",
        ),
    ],
)
def test_slurms_reasons_are_parted_by_whether_waiting_mends_them(monkeypatch, phase, reasons):
    listing = "".join(f"{number} PENDING {reason}\n" for number, reason in enumerate(reasons.split()))
    monkeypatch.setattr(schedulers, "call", lambda _: listing)
    phases = [state.phase for state in schedulers.Slurm().read_queue([], {}).values()]
    assert phases == [phase] * len(reasons.split())


def test_a_missing_scheduler_is_refused_before_any_work(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="needs `qsub`"):
        Execution.checked(None, None, "pbs", None)
