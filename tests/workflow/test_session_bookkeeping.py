"""Which work a longitudinal command does. The stages are stand-ins that write a digest of their inputs."""

import json
from dataclasses import replace
from hashlib import sha256
from itertools import filterfalse
from types import SimpleNamespace

import pytest

from PREEMACS.edits import masks
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.execution.runner import run_tasks
from PREEMACS.execution.settings import Execution
from PREEMACS.longitudinal.session_times import SessionTimes
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.state import state
from PREEMACS.system.files import read_json, write_json, write_text
from PREEMACS.system.resources import is_shipped
from PREEMACS.workflow import pipeline
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.sessions import Longitudinal

OUTPUTS = {
    "preprocess": ("t1", "mask"),
    "register": ("from_template",),
    "segment": ("posteriors",),
    "cortex": ("white", "pial", "cortex", "white_mask"),
    "spheres": ("sphere", "registered"),
    "measure": ("thickness",),
}


@pytest.fixture
def study(tmp_path, monkeypatch):
    made, large, failing, t2_only = [], set(), set(), set()

    def stand_in(stage):
        def make(job, draft):
            if (job.animal.session, stage.name) in failing:
                raise MemoryError
            made.append((job.animal.session, stage.name))
            inputs = Record.of(job.animal).checksums_now(filterfalse(is_shipped, stage.reads(job)))
            digest = sha256(json.dumps([job.animal.name, inputs]).encode()).hexdigest()
            for path in draft.paths(*OUTPUTS.get(stage.name, ())):
                write_text(path, digest)
            if stage.name == "preprocess":
                is_alone = (job.sessions[0] if job.sessions else job.animal).session in t2_only
                write_json(draft.path("sidecar"), {"T1wRuns": []} if is_alone else {})
                for session in job.sessions:
                    write_text(draft.placement(session), digest)
            if stage.name == "damage" and job.animal.lesion_mask.exists():
                write_text(draft.path("damage"), digest)
                write_json(draft.path("damage_sidecar"), {"Places": [{}]})
            if stage.name == "quality":
                verdict = "large" if job.animal.session in large else "minimal"
                write_json(draft.path("quality"), {"Verdict": verdict, "Reasons": []})
            if stage.name == "change":
                write_json(draft.change_sidecar, {"Labels": [one.session for one in job.sessions]})

        return replace(stage, make=make, writes=lambda _: (), sentence=lambda _: "")

    def process(jobs, names):
        return run_tasks(jobs, names, Execution(1))

    def run(labels, wanted=None, table=None, **options):
        made.clear()
        jobs = [PipelineJob(OutputPaths(tmp_path, "a", label), **options) for label in labels.split()]
        plan = Longitudinal.checked(wanted, table, jobs)
        endings = plan.run(jobs, pipeline.stage_names((1, 2, 3)), process)
        return {job.animal.session: type(error) for job, error in endings.items() if error}

    for table in (pipeline.STAGES, pipeline.AVERAGE_STAGES):
        for name, stage in table.items():
            monkeypatch.setitem(table, name, stand_in(stage))
    monkeypatch.setattr(masks.EditableMask, "bring_up_to_date", lambda *_: None)
    base = AveragePaths(tmp_path, "a")
    return SimpleNamespace(
        run=run,
        process=process,
        base=base,
        large=large,
        failing=failing,
        t2_only=t2_only,
        redone=lambda name: {label for label, stage in made if stage == name},
        averaged=lambda: base.change_sidecar.exists() and read_json(base.change_sidecar)["Labels"],
    )


def test_a_new_session_redoes_the_others_surfaces_but_not_their_verdicts(study, tmp_path):
    (gate := tmp_path / "gate.json").write_text("{}")
    assert study.run("1", wanted=True, gate_model=gate) == {} and not study.averaged()
    assert study.run("2") == {} and study.averaged() == ["1", "2"]
    assert (study.redone("quality"), study.redone("cortex")) == ({"2"}, {None, "1", "2"})
    assert study.run("1 2", gate_model=gate) == {} and study.redone("cortex") == set()


def test_a_faulty_sessions_file_stops_only_its_animal_and_keeps_its_average(study, tmp_path):
    assert study.run("1 2", wanted=True) == {}
    write_text(tmp_path / "raw/sub-a/sub-a_sessions.tsv", "session_id\tage\nses-1\t4\nses-2\t-999\n")
    jobs = [PipelineJob(OutputPaths(tmp_path, subject, session)) for subject in "ab" for session in "12"]
    plan = Longitudinal.checked(True, None, jobs, tmp_path / "raw")
    endings = plan.run(jobs, pipeline.stage_names((1, 2, 3)), study.process)
    assert [isinstance(endings[job], InputError) for job in jobs[:2]] == [True, True]
    assert [endings[job] for job in jobs[2:]] == [None, None]
    assert study.averaged() == ["1", "2"] and jobs[2].animal.average.change_sidecar.exists()


def test_a_stopped_session_is_left_out_and_fails_no_later_command(study):
    study.large.add("2")
    assert study.run("1 2", wanted=True) == {"2": QualityGateError}
    assert study.run("3") == {} and study.averaged() == ["1", "3"]


@pytest.mark.parametrize(("t2_only", "averaged"), [("2", "13"), ("23", "23"), ("123", "123")])
def test_sessions_with_and_without_a_t1w_are_not_averaged_together(study, caplog, t2_only, averaged):
    study.t2_only.update(t2_only)
    assert study.run("1 2 3", wanted=True) == {} and study.averaged() == list(averaged)
    assert study.redone("cortex") == {None, "1", "2", "3"}
    assert caplog.text.count("it is run on its own") == 3 - len(averaged)


def test_a_session_that_was_let_past_the_gate_stays(study):
    study.large.add("2")
    study.run("1 2", wanted=True, ignore_gate=True)
    assert study.run("1") == {} and study.averaged() == ["1", "2"]
    assert study.run("1 2") == {"2": QualityGateError}
    assert study.averaged() == ["1", "2"] and study.redone("cortex") == set()


def test_a_passing_failure_costs_the_others_nothing(study, tmp_path):
    study.run("1 2", wanted=True)
    write_text(OutputPaths(tmp_path, "a", "2").lesion_mask, "drawn")
    study.failing.add(("2", "segment"))
    assert study.run("1 2") == {"1": PreemacsError, "2": PreemacsError}
    assert study.averaged() == ["1", "2"] and study.redone("cortex") == set()
    study.failing.clear()
    assert study.run("2") == {} and study.redone("cortex") == {None, "1", "2"}


def test_a_redo_that_stops_in_the_average_leaves_each_its_surfaces_and_no_rate_current(study, tmp_path):
    study.run("1 2", wanted=True)
    sessions = [OutputPaths(tmp_path, "a", label) for label in "12"]
    before = [one.path("white", "L").read_text() for one in (*sessions, study.base)]
    assert all(state(one).is_current for one in (*sessions, study.base))
    write_text(sessions[1].lesion_mask, "drawn")
    study.failing.add((None, "spheres"))
    assert study.run("1 2") == {"1": PreemacsError, "2": PreemacsError}
    assert [one.path("white", "L").read_text() for one in (*sessions, study.base)] == before
    assert not any(state(one).is_current for one in (sessions[1], study.base))
    study.failing.clear()
    assert study.run("1") == {} and all(state(one).is_current for one in (*sessions, study.base))
    assert sessions[1].path("white", "L").read_text() != before[1] and not (tmp_path / "set_aside").exists()


def test_an_edit_of_the_average_outdates_every_session(study, tmp_path):
    study.run("1 2", wanted=True)
    write_text(study.base.edit_places("white_mask")[0], "drawn")
    assert all("older than your edit" in str(state(OutputPaths(tmp_path, "a", label))) for label in "12")
    assert study.run("1") == {} and all(state(OutputPaths(tmp_path, "a", label)).is_current for label in "12")


def test_switching_off_redoes_every_session(study):
    study.run("1 2", wanted=True)
    assert study.run("1", wanted=False) == {} and study.redone("cortex") == {"1", "2"}
    assert study.run("1 2") == {} and not study.averaged() and study.redone("cortex") == set()


def test_times_are_remembered_for_sessions_to_come_and_added_to(study, tmp_path):
    (table := tmp_path / "times.csv").write_text("subject,session,months\na,1,6\na,2,12\n")
    study.run("01", wanted=True, table=table)
    study.run("02")
    table.write_text("subject,session,months\na,3,24\n")
    study.run("03", table=table)
    assert SessionTimes.load(study.base.times).years == {"01": 0.5, "02": 1, "03": 2}
