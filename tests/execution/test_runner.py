"""Stand-ins for the stages, which copy a text along, run through the real graph."""

import logging
import os
import subprocess
import tempfile
from pathlib import Path

import ants
import pytest
from threadpoolctl import threadpool_info

from PREEMACS.execution.runner import run_tasks
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.stage import Stage
from PREEMACS.formats.ants_calls import to_ants
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.state import state
from PREEMACS.system import threads
from PREEMACS.system.files import write_text
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import STAGES


@pytest.fixture
def run(tmp_path, monkeypatch):
    """From a source to the posteriors to the ribbon, and a report. `during` is called inside each stage."""
    job = PipelineJob(OutputPaths.named(tmp_path, "a"))
    write_text(job.animal.lesion_mask, "one")
    steps = {
        "register": (lambda paths: paths.lesion_mask, "posteriors"),
        "segment": (lambda paths: paths.path("posteriors"), "ribbon"),
        "report": (lambda paths: paths.path("ribbon"), "t2"),
    }

    def command(during=lambda _: None, **execution):
        for name, (start, end) in steps.items():

            def make(job, draft, name=name, start=start, end=end):
                write_text(draft.path(end), start(job.animal).read_text())
                during(name)

            stage = Stage(name, name, make, lambda job, start=start: [start(job.animal)])
            monkeypatch.setitem(STAGES, name, stage)
        return run_tasks([job], ("register", "segment"), Execution(**execution))[job]

    return job.animal, command


def test_a_change_during_the_run_is_followed_to_the_end(run):
    animal, command = run
    assert command() is None
    write_text(animal.lesion_mask, "two")
    assert command(lambda name: name == "segment" and write_text(animal.lesion_mask, "three")) is None
    assert animal.path("ribbon").read_text() == "three" and not (animal.out / "set_aside").exists()


def test_an_unforeseen_failure_leaves_its_traceback_and_the_finished_results(run):
    animal, command = run
    assert command() is None
    write_text(animal.lesion_mask, "two")
    error = command(lambda name: name == "segment" and 1 / 0)
    assert (error.exit_code, "ZeroDivisionError" in str(error)) == (1, True)
    assert "Traceback" in (animal.log / "error.txt").read_text()
    assert {path.read_text() for path in animal.anat.iterdir()} == {"one"} and state(animal).is_stale
    assert (command(), (animal.log / "error.txt").exists()) == (None, False)


@pytest.mark.parametrize("name", ["work", "l'animal [é], 1"])
def test_the_work_folder_holds_the_scratch_files_of_stages_and_their_programs(run, tmp_path, name):
    folders = set()

    def during(_):
        made = subprocess.run(["mktemp"], capture_output=True, text=True).stdout.strip()
        folders.update(Path(path).resolve().parent for path in (made, tempfile.mkdtemp()))

    assert run[1](during, work_dir=tmp_path / name) is None
    assert folders == {tmp_path / name}


def test_ants_can_use_a_work_folder_whose_name_it_would_misread(run, tmp_path, radii):
    image, written = to_ants(radii.resampled(radii.empty_grid(2))), []

    def during(_):
        levels = {"aff_iterations": (1,), "aff_shrink_factors": (1,), "aff_smoothing_sigmas": (0,)}
        written.extend(ants.registration(image, image, "Translation", **levels)["fwdtransforms"])

    assert run[1](during, work_dir=tmp_path / "l'animal [é], 1") is None
    assert {Path(path).resolve().parent for path in written} == {tmp_path / "l'animal [é], 1"}


def test_threads_follow_a_quota_when_no_count_is_given(run, monkeypatch):
    monkeypatch.setattr(threads, "cpu_quota", lambda: 0.5)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    counts = set()

    def during(_):
        counts.update(pool["num_threads"] for pool in threadpool_info())
        counts.update([threads.thread_count(), int(os.environ["TF_NUM_INTRAOP_THREADS"])])

    assert run[1](during) is None
    assert counts == {1}


def test_a_run_leaves_the_process_as_it_was(run, tmp_path, monkeypatch, caplog):
    def settings():
        pools = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        level = logging.getLogger("nipype.workflow").level
        return dict(os.environ), tempfile.gettempdir(), threads.thread_count(), pools, level

    assert run[1]() is None  # loads the libraries
    write_text(run[0].lesion_mask, "two")
    for name in (*threads.THREAD_VARIABLES, "NIPYPE_NO_ET"):
        monkeypatch.delenv(name, raising=False)
    caplog.set_level(logging.ERROR, "nipype.workflow")
    before = settings()
    assert run[1](nprocs=1, work_dir=tmp_path / "work") is None
    assert settings() == before
