"""What an upgrade does to finished results."""

from dataclasses import replace

import pytest

from PREEMACS import InputError
from PREEMACS.execution import stage as engine
from PREEMACS.execution.plan import tell_of_newer_methods
from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.system import resources
from PREEMACS.system.files import write_text


@pytest.fixture
def animal(tmp_path):
    return OutputPaths.named(tmp_path / "out", "a")


@pytest.fixture
def run(animal, job_with, carried_out, caplog):
    """Runs one stage, and returns what its result holds."""

    def command(stage, **options):
        caplog.clear()
        carried_out(job := job_with(animal, stage, **options))
        tell_of_newer_methods(job)
        return animal.path("ribbon").read_text()

    return command


def writing(text, key="ribbon"):
    return lambda _, draft: write_text(draft.path(key), text)


@pytest.fixture
def upgraded(run, animal, tmp_path, monkeypatch):
    """A stage that would now give another result, after an earlier release has run it."""
    monkeypatch.setattr(resources, "data_folder", lambda _: tmp_path / "shipped")
    files = [animal.sourcedata / "atlas", tmp_path / "shipped/weights"]
    for path in files:
        write_text(path, "one")
    run(stage := Stage("first", "Labels", writing("old"), lambda _: files, sentence=lambda _: "The old way."))
    monkeypatch.setattr(engine, "__version__", "99.0")
    return replace(stage, make=writing("new"), sentence=lambda _: "The new way.")


def test_a_new_release_alone_changes_nothing_and_says_nothing(run, upgraded, caplog):
    assert (run(upgraded), caplog.text) == ("old", "")


@pytest.mark.parametrize("change", ["method", "weights", "inputs"])
def test_a_newer_method_is_announced_and_waits_for_redo(
    run, upgraded, animal, tmp_path, caplog, change, as_if_written
):
    stage = upgraded if change == "weights" else replace(upgraded, method=2)
    if change == "weights":
        write_text(tmp_path / "shipped/weights", "two")
    if change == "inputs":
        files = [animal.sourcedata / "atlas", tmp_path / "shipped/other"]
        write_text(files[1], "two")
        write_text(animal.leftover_bias, "two")
        as_if_written(animal, animal.leftover_bias)
        stage = replace(stage, reads=lambda job: [*files, job.animal.leftover_bias])
    assert run(stage) == "old" and 'newer method exists for "Labels"' in caplog.text
    assert Record.of(animal).stages["first"].sentence == "The old way."
    assert (run(stage, redo=True), caplog.text) == ("new", "")
    entry = Record.of(animal).stages["first"]
    assert (entry.method, entry.sentence) == (stage.method, "The new way.")
    assert run(replace(stage, make=writing("again")), redo=True) == "new"  # so an interrupted redo resumes


@pytest.mark.parametrize("change", ["sourcedata/atlas", "sourcedata/template/weights", "edits/edit"])
def test_a_changed_input_takes_the_newer_method_and_says_so(run, upgraded, animal, caplog, change):
    write_text(path := animal.place(change), "two")
    assert run(replace(upgraded, method=2, reads=lambda job: [*upgraded.reads(job), path])) == "new"
    assert "takes a newer method" in caplog.text
    assert [path.read_text() for path in animal.out.glob("set_aside/*/sub-a/anat/*")] == ["old"]


def test_a_damaged_result_of_an_earlier_method_is_named_and_not_made_by_todays(run, upgraded, animal):
    animal.path("ribbon").write_text("ol")
    with pytest.raises(InputError, match=r"ribbon_mask.nii.gz is missing, damaged.*backup, or add --redo"):
        run(replace(upgraded, method=2))
    assert animal.path("ribbon").read_text() == "ol"
    assert run(replace(upgraded, method=2), redo=True) == "new"


def test_a_new_output_is_added_beside_the_old_results(run, upgraded, animal):
    outputs = animal.paths("ribbon", "aseg_names")
    stage = replace(
        upgraded,
        method=2,
        writes=lambda job: job.animal.paths("ribbon", "aseg_names"),
        add_outputs=writing("names", "aseg_names"),
    )
    assert (run(stage), outputs[1].read_text()) == ("old", "names")
    entry = Record.of(animal).stages["first"]
    assert (entry.method, entry.sentence, [*map(animal.place, entry.outputs)]) == (1, "The old way.", outputs)


@pytest.mark.parametrize("by_making_all", [False, True])
def test_an_output_that_needs_the_newer_method_asks_for_redo(run, upgraded, animal, caplog, by_making_all):
    adding = upgraded.make if by_making_all else None
    stage = replace(upgraded, method=2, writes=lambda job: [job.animal.path("new.tsv")], add_outputs=adding)
    assert run(stage) == "old"
    assert "sub-a_new.tsv cannot be added to the stored results of sub-a: it needs --redo" in caplog.text
