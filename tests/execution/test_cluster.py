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
from PREEMACS.execution.locks import running
from PREEMACS.execution.runner import run_tasks
from PREEMACS.execution.settings import Execution
from PREEMACS.formats.gifti import read_values
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.stages.job import Job
from PREEMACS.system.files import checksum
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
"""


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


def test_slurm_runs_each_stage_that_is_left_with_its_own_request(slurm, demo, copy, dataset, preemacs):
    shutil.rmtree(copy.freesurfer)
    options = "--plugin", "slurm", "--plugin-args", '{"sbatch_args": "--partition=chosen"}'
    result = preemacs("bids", dataset, copy.out, "participant", *options)
    assert result.returncode == 0, result.stdout + result.stderr
    assert checksum(copy.freesurfer) == checksum(demo.freesurfer)
    for (*job, memory), name in zip(jobs(), ("export", "report"), strict=True):
        assert job == ["COMPLETED", "chosen", "1"]
        assert int(memory.removesuffix("M")) * 2**20 == pytest.approx(
            STAGES[name].needs.memory_gb * 1e9, 0.01
        )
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
    animals = [Job(OutputPaths.named(out, name)) for name in names]
    endings = run_tasks(animals, (), Execution.checked(None, None, "slurm", plugin_args))
    assert [job.animal.report.exists() for job in animals] == [not endings[job] for job in animals]
    return [endings[job] for job in animals]


def test_a_cancelled_job_fails_one_animal_and_a_restart_of_the_controller_none(slurm, tmp_path, caplog):
    with ThreadPoolExecutor() as threads:
        run = threads.submit(reports, tmp_path, "ab", sbatch_args="--hold", job_finished_timeout=0)
        try:
            wait_for(lambda: len(jobs()) == 2)
            with slurm():
                wait_for(lambda: "does not answer" in caplog.text or run.done())
            output("scancel", "--name=sub-a_report")
        finally:
            output("scontrol", "release", "1,2")
        cancelled, other = run.result()
    assert "sub-a ended with no result (CANCELLED)" in str(cancelled)
    assert other is None


def test_a_controller_that_stays_down_ends_the_run(slurm, tmp_path):
    with slurm():
        endings = reports(tmp_path, "ab", outage_timeout=1)
    assert all("Unable to contact slurm controller" in str(error) for error in endings)


def test_a_job_that_can_never_start_is_cancelled(slurm, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_PARTITION", "usual")  # a user's default, which would hide the job
        (error,) = reports(tmp_path, "a", sbatch_args="--partition=brief")
    assert "cannot start (PartitionTimeLimit)" in str(error)
    assert jobs()[0][0] == "CANCELLED"


@pytest.mark.slow
def test_a_whole_run_on_slurm_gives_the_same_results(slurm, demo, dataset, preemacs, tmp_path):
    result = preemacs("bids", dataset, tmp_path / "out", "participant", "--plugin", "slurm", "--nprocs", 2)
    assert result.returncode == 0, result.stdout + result.stderr
    # Another number of threads rounds differently.
    for path in demo.paths("thickness"):
        found = read_values(tmp_path / "out" / path.relative_to(demo.out))
        assert found.mean() == pytest.approx(read_values(path).mean(), abs=0.002)


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("SGE", "-l mem_free=954M,h_rt=3600 -pe smp 2 -q long"),
        ("PBS", "-l nodes=1:ppn=2,mem=954mb,walltime=3600 -q long"),
    ],
)
def test_other_schedulers_are_asked_in_their_own_words(scheduler, expected):
    execution = Execution(scheduler=scheduler, plugin_args={"qsub_args": "-q long"})
    assert execution.node_args(threads=2, memory_gb=1)["qsub_args"] == expected


def test_a_missing_scheduler_is_refused_before_any_work(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="needs `qsub`"):
        Execution.checked(None, None, "pbs", None)
