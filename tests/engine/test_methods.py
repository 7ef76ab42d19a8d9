"""What an upgrade does to finished results."""

from dataclasses import replace

import pytest

from PREEMACS.engine import stage as engine
from PREEMACS.engine.plan import tell_of_newer_methods
from PREEMACS.engine.record import Record
from PREEMACS.engine.stage import Stage
from PREEMACS.io import resources
from PREEMACS.io.files import write_text
from PREEMACS.io.layout import OutputPaths


@pytest.fixture
def animal(tmp_path):
    return OutputPaths.named(tmp_path / "out", "a")


@pytest.fixture
def run(animal, job_with, caplog):
    """Runs one stage, and returns what its result holds."""

    def command(stage, **options):
        caplog.clear()
        stage.update(job := job_with(animal, stage, **options))
        tell_of_newer_methods(job)
        return animal.path("aseg").read_text()

    return command


def writing(text, key="aseg"):
    return lambda _, draft: write_text(draft.path(key), text)


@pytest.fixture
def upgraded(run, tmp_path, monkeypatch):
    """A stage that would now give another result, after an earlier release has run it."""
    monkeypatch.setattr(resources, "data_folder", lambda _: tmp_path / "shipped")
    files = {"scan": tmp_path / "scan", "weights": tmp_path / "shipped/weights"}
    for path in files.values():
        write_text(path, "one")
    run(stage := Stage("first", "Labels", writing("old"), lambda _: files))
    monkeypatch.setattr(engine, "__version__", "99.0")
    return replace(stage, make=writing("new"))


def test_a_new_release_alone_changes_nothing_and_says_nothing(run, upgraded, caplog):
    assert (run(upgraded), caplog.text) == ("old", "")


@pytest.mark.parametrize("change", ["method", "weights", "inputs"])
def test_a_newer_method_is_announced_and_waits_for_redo(run, upgraded, animal, tmp_path, caplog, change):
    stage = upgraded if change == "weights" else replace(upgraded, method=2)
    if change == "weights":
        write_text(tmp_path / "shipped/weights", "two")
    if change == "inputs":
        files = {"scan": tmp_path / "scan", "other": tmp_path / "shipped/other", "t2": animal.path("t2")}
        write_text(files["other"], "two")
        write_text(files["t2"], "two")
        stage = replace(stage, reads=lambda _: files)
    assert run(stage) == "old" and 'newer method exists for "Labels"' in caplog.text
    assert (run(stage, redo=True), caplog.text) == ("new", "")
    assert Record(animal, "first").method == stage.method
    assert run(replace(stage, make=writing("again")), redo=True) == "new"  # so an interrupted redo resumes


@pytest.mark.parametrize("change", ["scan", "own weights", "edit"])
def test_a_changed_input_takes_the_newer_method_and_says_so(run, upgraded, animal, tmp_path, caplog, change):
    role, path = {
        "scan": ("scan", tmp_path / "scan"),
        "own weights": ("weights", tmp_path / "ours"),
        "edit": ("edit", animal.edits / "edit"),
    }[change]
    write_text(path, "two")
    assert run(replace(upgraded, method=2, reads=lambda job: upgraded.reads(job) | {role: path})) == "new"
    assert "takes a newer method" in caplog.text


def test_a_new_output_is_added_beside_the_old_results(run, upgraded, animal):
    outputs = animal.paths("aseg", "aseg_names")
    stage = replace(upgraded, method=2, writes=lambda _: outputs, add_outputs=writing("names", "aseg_names"))
    assert (run(stage), outputs[1].read_text()) == ("old", "names")
    assert (Record(animal, "first").method, Record(animal, "first").outputs) == (1, outputs)


@pytest.mark.parametrize("by_making_all", [False, True])
def test_an_output_that_needs_the_newer_method_asks_for_redo(run, upgraded, animal, caplog, by_making_all):
    adding = upgraded.make if by_making_all else None
    stage = replace(upgraded, method=2, writes=lambda _: [animal.path("new.tsv")], add_outputs=adding)
    assert run(stage) == "old"
    assert "sub-a_new.tsv cannot be added to the stored results of sub-a: it needs --redo" in caplog.text
