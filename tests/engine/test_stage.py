import pytest

from PREEMACS import InputError
from PREEMACS.engine.stage import Stage, remove_outdated
from PREEMACS.io.corrections import Corrections
from PREEMACS.io.files import write_json, write_text
from PREEMACS.io.layout import OutputPaths


@pytest.fixture
def chain(tmp_path, job_with):
    """Two stages that copy text along, a way to run either, and what they have made."""
    source, made = tmp_path / "source.txt", []
    animal = OutputPaths.named(tmp_path / "out", "a")

    def copying(name, start, end):
        def make(job, draft):
            write_text(draft.path(end), start.read_text())
            if start.read_text() == "bad":
                raise InputError("bad")
            made.append(name)

        return Stage(name, name, make, lambda job: {"start": start})

    stages = [copying("first", source, "mask"), copying("second", animal.path("mask"), "aseg")]

    def run(*numbers):
        for number in numbers:
            stages[number].update(job_with(animal, *stages))

    source.write_text("one")
    run(0, 1)
    made.clear()
    return source, animal, run, made


def test_finished_work_is_reused_until_a_file_goes_missing(chain):
    _, animal, run, made = chain
    run(0, 1)
    assert made == []
    animal.path("aseg").unlink()
    run(0, 1)
    assert made == ["second"]


def test_a_new_input_drops_what_was_built_on_the_old(chain):
    source, animal, run, _ = chain
    source.write_text("two")
    run(0)
    assert animal.path("mask").read_text() == "two"
    assert not animal.path("aseg").exists()


def test_an_edit_is_kept_and_carried_on(chain):
    _, animal, run, made = chain
    animal.path("mask").write_text("edited")
    run(0, 1)
    assert made == ["second"]
    assert animal.path("aseg").read_text() == "edited"


def test_a_failure_loses_nothing(chain):
    source, animal, run, _ = chain
    source.write_text("bad")
    with pytest.raises(InputError):
        run(0)
    assert animal.path("mask").read_text() == animal.path("aseg").read_text() == "one"


def test_only_a_stages_own_options_redo_it(tmp_path, job_with):
    animal, made = OutputPaths.named(tmp_path, "a"), []

    def make(job, draft):
        write_text(draft.path("t2" if job.corrections.flip_lr else "t1"), "")
        made.append(job.corrections.flip_lr)

    stage = Stage("first", "", make, lambda _: {}, options=("flip_lr",))
    for options in ({}, {"ignore_gate": True}, {"corrections": Corrections(flip_lr=True)}):
        stage.update(job_with(animal, stage, **options))
    assert made == [False, True]
    assert list(animal.anat.iterdir()) == [animal.path("t2")]


def test_another_model_is_no_reason_to_remove_results(tmp_path, job_with):
    model = tmp_path / "gate.json"
    stage = Stage("first", "", lambda _, draft: write_text(draft.path("t1"), ""), lambda _: {"gate": model})
    model.write_text("one")
    stage.update(job := job_with(OutputPaths.named(tmp_path, "a"), stage))
    model.write_text("two")
    remove_outdated(job, [stage], {})
    assert job.animal.path("t1").exists() and not stage.is_current(job)


def test_a_record_cannot_remove_files_outside_its_folder(chain):
    source, animal, run, _ = chain
    write_json(animal.log / "first.json", {"Outputs": ["../source.txt", str(source)]})
    run(0)
    assert source.exists()
