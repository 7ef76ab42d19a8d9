"""Stand-ins for the stages, which copy a text along, run through the real graph."""

from dataclasses import replace

import pytest

from PREEMACS.io.files import write_text
from PREEMACS.io.layout import Animal
from PREEMACS.workflow.execution import Execution
from PREEMACS.workflow.runner import process
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.stages import STAGES


@pytest.fixture
def run(tmp_path, monkeypatch):
    """From the sidecar to the aseg to the ribbon, and a report. `during` is called inside each stage."""
    job = Job(Animal.named(tmp_path, "a"))
    write_text(job.animal.path("sidecar"), "one")
    steps = {"register": ("sidecar", "aseg"), "segment": ("aseg", "ribbon"), "report": ("sidecar", "t2")}

    def command(during=lambda _: None):
        for name, (start, end) in steps.items():

            def make(job, draft, name=name, start=start, end=end):
                write_text(draft.path(end), job.animal.path(start).read_text())
                during(name)

            stage = replace(STAGES[name], make=make, reads=lambda job, s=start: {s: job.animal.path(s)})
            monkeypatch.setitem(STAGES, name, stage)
        return process([job], ("register", "segment"), Execution())[job]

    return job.animal, command


def test_a_change_during_the_run_is_followed_to_the_end(run):
    animal, command = run
    assert command(lambda name: name == "segment" and write_text(animal.path("sidecar"), "two")) is None
    assert animal.path("ribbon").read_text() == "two"


def test_an_unforeseen_failure_leaves_its_traceback_and_no_stale_result_beside_the_report(run):
    animal, command = run
    assert command() is None
    write_text(animal.path("sidecar"), "two")
    error = command(lambda name: name == "register" and 1 / 0)
    assert (error.exit_code, "ZeroDivisionError" in str(error)) == (1, True)
    assert "Traceback" in animal.error_log.read_text()
    assert animal.path("t2").read_text() == "two"
    assert not animal.path("ribbon").exists()
    assert (command(), animal.error_log.exists()) == (None, False)
