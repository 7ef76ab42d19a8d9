"""The animals of `qc` and `surface`, side by side."""

import shutil
import signal
import subprocess
import sys

import pytest

from PREEMACS import InputError, assess_quality
from PREEMACS.execution.locks import running
from PREEMACS.outputs.layout import OutputPaths

# It has no main guard, as a script written for an earlier release need not.
SCRIPT = """
import logging, sys, PREEMACS
logging.basicConfig(level="INFO", format="%(message)s")
print("started")
try:
    PREEMACS.assess_quality(sys.argv[1], nprocs=2, memory_gb=float(sys.argv[2]))
except PREEMACS.InputError as error:
    print(error)
"""


@pytest.fixture
def pair(small):
    """Two animals with an edit that cannot be read, so that their processes end early."""
    small.edit("mask").write_text("not a mask")
    shutil.copytree(small.home, (twin := OutputPaths(small.out, "twin")).home)
    return small, twin


def test_a_script_runs_once_and_hears_from_each_animals_process(pair, tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    result = subprocess.run([sys.executable, script, pair[0].out, "16"], capture_output=True, text=True)
    assert result.stdout.count("started") == 1, result.stderr
    assert all(animal.path("mask").name in result.stdout for animal in pair)
    assert "has ended: 2 of 2" in result.stderr


def test_with_memory_for_one_animal_they_take_turns_in_this_process(pair, caplog):
    with caplog.at_level("INFO"), pytest.raises(InputError, match="twin"):
        assess_quality(pair[0].out, nprocs=2, memory_gb=3)
    assert "has ended" not in caplog.text


def test_no_memory_at_all_is_refused(small):
    with pytest.raises(InputError, match="memory_gb"):
        assess_quality(small.out, memory_gb=0)


# Stand-ins for an animal's work, in a pool of two: a is killed, b finishes, and c holds its lock for ever.
POOL = """
import os, signal, sys, time
from pathlib import Path
from PREEMACS.execution.locks import running
from PREEMACS.execution.pool import run_in_pool
from PREEMACS.execution.settings import Execution
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.workflow.job import PipelineJob

def work(jobs, *_):
    if jobs[0].animal.subject == "a":
        os.kill(os.getpid(), signal.SIGKILL)
    with running(jobs[0].animal):
        while jobs[0].animal.subject == "c":
            print(os.getpid(), flush=True)
            time.sleep(60)
    return dict.fromkeys(jobs)

signal.signal(signal.SIGINT, signal.default_int_handler)
jobs = [PipelineJob(OutputPaths.named(Path(sys.argv[1]), name)) for name in sys.argv[2]]
print(*run_in_pool(jobs, (), Execution(2), work).values(), sep="\\n")
"""


def test_a_process_that_is_killed_fails_its_own_animal_only(tmp_path):
    result = subprocess.run([sys.executable, "-c", POOL, tmp_path, "ab"], capture_output=True, text=True)
    killed, other = result.stdout.splitlines()
    assert "sub-a died (SIGKILL(-9))" in killed and (other, result.stderr) == ("None", "")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_its_command_to_keep_an_animal_locked(tmp_path, ending):
    command = [sys.executable, "-c", POOL, tmp_path, "c"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert parent.stdout.readline().strip().isdigit()
        parent.send_signal(ending)
        parent.communicate(timeout=30)  # the pipe closes once the worker has gone too
    with running(OutputPaths.named(tmp_path, "c")):
        assert parent.returncode == -ending
