"""Faults of SGE and PBS, played by stand-ins for their commands. test_cluster.py has a real Slurm."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from PREEMACS import InputError
from PREEMACS.execution import batch, schedulers
from PREEMACS.execution.batch import Batch, BatchJob, JobError
from PREEMACS.execution.runner import run_tasks
from PREEMACS.execution.settings import Execution
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.workflow.job import PipelineJob

NO_WAITING = {"retry_timeout": 0, "job_finished_timeout": 0, "stuck_timeout": 0, "queue_interval": 0}
ROUNDS = 5  # more than any job here needs, and more than a refusal is tried


@pytest.fixture(params=["SGE", "PBS", "Torque"])
def plugin(request, tmp_path, monkeypatch):
    """Put the stand-ins on PATH, with their files in `tmp_path`, and return the plugin's name."""
    script = Path(__file__).with_name("stand_in_scheduler.py")
    for program in ("qsub", "qstat", "qdel", "qselect"):
        words = [sys.executable, "-IS", str(script), request.param, str(tmp_path), program]
        (tmp_path / program).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return request.param.replace("Torque", "PBS")


@pytest.fixture
def queue(plugin):
    return lambda **options: Batch(schedulers.SCHEDULERS[plugin], NO_WAITING | options)


@pytest.fixture
def job(tmp_path):
    """Return a maker of jobs that add a line to their result each time that they run."""

    def make(name, fate="run"):
        script, result = tmp_path / f"{name}.sh", tmp_path / f"{name}.txt"
        script.write_text(f"#!/bin/sh\necho ran >> {result}")
        (tmp_path / f"{name}.fate").write_text(fate)
        return BatchJob(name, script, "", result)

    return make


def finishes(jobs, job):
    return any(jobs.advance(job) for _ in range(ROUNDS))


@pytest.mark.parametrize("plugin", ["SGE", "PBS"], indirect=True)
def test_a_lost_refused_stuck_or_crashed_job_fails_its_own_animal_only(plugin, tmp_path, monkeypatch):
    (start := tmp_path / "start").mkdir()
    monkeypatch.chdir(start)
    jobs = {
        name: PipelineJob(OutputPaths.named(tmp_path / "out", name))
        for name in ("lose", "refuse", "stick", "crash", "ok")
    }
    for name in ("lose", "refuse", "stick"):
        (tmp_path / f"sub-{name}.fate").write_text(name)
    template = f"#$ -V\ngrep -q sub-crash $0 && rm {jobs['crash'].animal.log}/.run"
    execution = Execution.checked(None, None, plugin, NO_WAITING | {"template": template, "max_tries": 0})
    endings = run_tasks(list(jobs.values()), (), execution)
    said = {name: str(endings[job]) for name, job in jobs.items()}
    assert endings[jobs["ok"]] is None and jobs["ok"].animal.report.exists()
    assert "The job for sub-lose ended with no result" in said["lose"]
    assert "was refused" in said["refuse"] and "unknown" in said["refuse"].lower()
    assert "cannot start" in said["stick"]
    assert "failed (FileNotFoundError" in said["crash"]
    assert {path.read_text() for path in tmp_path.glob("*.job")} == {"end"}
    assert any((tmp_path / "out/.work").iterdir())
    assert not any(start.iterdir())


@pytest.mark.parametrize("is_queued", [False, True])
def test_an_outage_is_waited_out(queue, job, tmp_path, is_queued):
    jobs, one = queue(), job("a", "wait" if is_queued else "run")
    if is_queued:
        jobs.advance(one)
    (tmp_path / "down").touch()
    assert not finishes(jobs, one)
    (tmp_path / "down").unlink()
    if is_queued:
        assert not finishes(jobs, one)
        subprocess.run(["sh", tmp_path / "1.script"], capture_output=True)
    assert finishes(jobs, one)
    assert one.result.read_text() == "ran\n"


def test_a_lasting_outage_ends_the_wait_and_keeps_what_is_finished(queue, job, tmp_path):
    jobs, done, waiting = queue(outage_timeout=0), job("a"), job("b", "wait")
    jobs.advance(done)
    jobs.advance(waiting)
    (tmp_path / "down").touch()
    assert jobs.advance(done)
    for one in (waiting, job("c")):
        with pytest.raises(JobError, match=r"has not answered.*Connection refused"):
            jobs.advance(one)
    subprocess.run(["sh", tmp_path / "2.script"], capture_output=True)
    assert not waiting.result.exists()


def test_a_refusal_that_passes_is_retried(queue, job):
    jobs, one = queue(), job("a", "refuse")
    assert not jobs.advance(one)
    job("a", "run")
    assert finishes(jobs, one)


def test_a_full_queue_is_waited_out(queue, job, tmp_path):
    jobs, first, second = queue(), job("a", "wait"), job("b")
    (tmp_path / "full").touch()
    assert not finishes(jobs, first) and not finishes(jobs, second)
    (tmp_path / "1.job").write_text("end")
    assert finishes(jobs, second)


@pytest.mark.parametrize("fate", ["run unheard", "queue unheard"])
def test_a_job_whose_receipt_was_lost_runs_once(queue, job, tmp_path, fate):
    jobs, one = queue(), job("a", fate)
    assert finishes(jobs, one)
    if fate == "queue unheard":
        subprocess.run(["sh", tmp_path / "1.script"], capture_output=True)
    assert one.result.read_text() == "ran\n"


def test_a_result_may_show_after_its_job_has_left_the_queue(queue, job):
    jobs, one = queue(job_finished_timeout=3600), job("a", "lose")
    assert not finishes(jobs, one)
    one.result.touch()
    assert jobs.advance(one)


def test_the_queue_is_read_ever_less_often_and_an_end_is_seen_without_it(plugin, job, tmp_path, monkeypatch):
    now, readings, scheduler = 0.0, [], schedulers.SCHEDULERS[plugin]
    read_queue = scheduler.read_queue
    monkeypatch.setattr(batch, "monotonic", lambda: now)
    monkeypatch.setattr(
        type(scheduler), "read_queue", lambda _, *given: readings.append(now) or read_queue(*given)
    )
    jobs, quick, waiting = Batch(scheduler, {}), job("a"), job("b", "wait")
    assert finishes(jobs, quick) and readings == []
    for now in range(300):  # noqa: B007
        assert not jobs.advance(waiting)
    assert readings == [5, 10, 20, 40, 80, 140, 200, 260]


@pytest.mark.parametrize("plugin", ["SGE"], indirect=True)
def test_a_job_that_is_stuck_only_for_a_while_is_waited_for(queue, job, tmp_path):
    jobs, one = queue(stuck_timeout=3600), job("a", "stick")
    assert not finishes(jobs, one)
    subprocess.run(["sh", tmp_path / "1.script"], capture_output=True)
    assert jobs.advance(one)


@pytest.mark.parametrize("plugin", ["SGE"], indirect=True)
def test_a_parallel_environment_that_no_queue_has_is_refused_before_any_work(plugin):
    with pytest.raises(InputError, match="parallel environment smp: leave out --nprocs"):
        Execution.checked(2, None, plugin, None)
    own = Execution.checked(2, None, plugin, {"qsub_args": "-pe shared 2"})
    assert "smp" not in own.job_arguments(2, 1, 60) + Execution.checked(1, None, plugin).job_arguments(
        1, 1, 60
    )


def test_a_command_that_hangs_has_failed(monkeypatch):
    monkeypatch.setattr(schedulers, "COMMAND_SECONDS", 0.1)
    with pytest.raises(schedulers.SchedulerError, match="timed out"):
        schedulers.call("sleep 600")


@pytest.mark.parametrize("plugin", ["SGE"], indirect=True)
@pytest.mark.parametrize("arguments", [{"max_jobs": 0}, {"outage_timeout": "long"}])
def test_limits_that_could_never_work_are_refused(plugin, arguments):
    with pytest.raises(InputError, match="give a number"):
        Execution.checked(None, None, plugin, arguments)
