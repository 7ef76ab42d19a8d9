"""The animals of `qc` and `surface`, side by side."""

import shutil
import subprocess
import sys

import pytest

from PREEMACS import InputError, assess_quality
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
