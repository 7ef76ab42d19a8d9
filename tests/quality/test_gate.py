from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.quality.gate import Gate, grade_for, logarithms, shipped_gate_path, verdict_for
from PREEMACS.quality.glossary import CAUSES, GATE_METRICS, VERDICTS
from PREEMACS.simulation.degradation import ARTEFACTS
from PREEMACS.stages.models import checked_gate, read_gate
from PREEMACS.system.files import checksum, read_json, read_table, write_json, write_table
from PREEMACS.system.resources import data_folder
from PREEMACS.training.gate.fit import MIDDLE, SELECTIONS, SHIPPED, Examples, fit_gate, gate_from
from PREEMACS.training.gate.refit import read_cases
from PREEMACS.training.gate.validation import leave_one_brain_out
from PREEMACS.workflow.references import References


@pytest.fixture(scope="module")
def gate():
    return Gate.load(shipped_gate_path())


@pytest.fixture(scope="module")
def table():
    def value(name, cell):
        return (
            cell if name in ("brain", "skull", "scan", "verdict") else None if cell == "n/a" else float(cell)
        )

    rows = read_table(data_folder("qc") / "training_table.tsv")
    return [{name: value(name, cell) for name, cell in row.items()} for row in rows]


@pytest.fixture(scope="module")
def cases():
    """The table as the fitting code takes it."""
    return read_cases(data_folder("qc") / "training_table.tsv")


@pytest.fixture(scope="module")
def gate_without(cases, gate):
    """For each brain, a gate that was made as the shipped one was, but from the other brains alone."""
    return {
        brain: gate_from([case for case in cases if case["brain"] != brain], gate.promise)[0]
        for brain in {case["brain"] for case in cases}
    }


@pytest.fixture
def usual(gate):
    return {name: sum(limits) / 2 for name, limits in gate.usable.items()}


def test_verdicts_follow_the_measured_error():
    errors = (0, 0.149, 0.151, 0.299, 0.301, None)
    assert [verdict_for(error) for error in errors] == [verdict for verdict in VERDICTS for _ in range(2)]


def test_the_table_is_broad_and_balanced(table):
    assert len(table) >= 150 and len({row["brain"] for row in table}) >= 10
    assert {row["skull"] for row in table} == {"real", "simulated", "none"}
    assert all(len({row[f"severity_{name}"] for row in table}) > 10 for name in ARTEFACTS)
    assert [row["verdict"] for row in table] == [verdict_for(row["thickness_error_mm"]) for row in table]
    assert min(Counter(row["verdict"] for row in table).values()) >= len(table) / 4


def test_brains_that_are_left_out_give_the_stated_scores_and_they_meet_the_targets(table, gate):
    rows = [row | {"grade": grade_for(row["thickness_error_mm"])} for row in table]
    scores = leave_one_brain_out(Examples.of(rows, GATE_METRICS), SELECTIONS[SHIPPED], gate.promise)
    called_minimal = {verdict: row["minimal"] for verdict, row in scores["PredictedByMeasured"].items()}
    assert called_minimal["minimal"] >= 0.9 * sum(called_minimal.values())
    stated = read_json(data_folder("qc") / "validation.json")[SHIPPED]
    assert scores["BalancedAccuracy"] == pytest.approx(stated["BalancedAccuracy"], abs=0.02)
    assert scores["BalancedAccuracy"] >= 0.80
    assert scores["LargeCalledMinimal"] <= 0.05
    assert scores["CalibrationError"] <= 0.05


def test_the_shipped_gate_is_what_the_fitting_code_makes_of_the_table(gate, cases):
    """So the scores of that code on brains that were left out speak for the shipped gate."""
    fitted, logs = gate_from(cases, gate.promise)[0], logarithms(cases, gate.features)
    assert (fitted.features, fitted.gamma, fitted.scans) == (gate.features, gate.gamma, gate.scans)
    assert fitted.probabilities(logs) == pytest.approx(gate.probabilities(logs), abs=0.01)


def test_a_gate_judges_brains_that_it_never_met_and_explains_its_stops(gate_without, table):
    found = [gate_without[row["brain"]].assess(row) for row in table]
    assert np.mean([one.verdict == row["verdict"] for one, row in zip(found, table, strict=True)]) > 0.8
    stops = [one for one in found if one.verdict == "large"]
    assert sum("usable scans have" in one.reasons[0] for one in stops) > 0.9 * len(stops)


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_a_scan_far_worse_than_any_seen_is_stopped(gate, table, usual, artefact):
    stopped = [row for row in table if row["verdict"] == "large"]
    worst = max(stopped, key=lambda row: row[f"severity_{artefact}"])
    found = gate.assess({name: usual[name] * (worst[name] / usual[name]) ** 3 for name in GATE_METRICS})
    assert found.verdict == "large"
    assert sum(found.probabilities.values()) == pytest.approx(1)


def test_a_reason_gives_the_value_the_limit_and_the_remedy(gate, table):
    noisy = max(table, key=lambda row: row["severity_noise"])
    value, limit = noisy["cortex_cnr"], gate.usable["cortex_cnr"][0]
    expected = f"is {value:.3g}, and usable scans have at least {limit:.3g}: {CAUSES['cortex_cnr'].remedy}."
    assert f"Contrast-to-noise in the cortex {expected}" in gate.assess(noisy).reasons


def test_the_gate_answers_when_a_metric_is_unavailable_and_says_so(gate, usual):
    assert (gate.assess(usual).verdict, gate.assess(usual).reasons) == ("minimal", [])
    found = gate.assess(usual | {gate.features[0]: None})
    assert found.verdict == "minimal" and "could not measure" in found.reasons[0]
    assert gate.assess({}).verdict == "large"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Format": 2}, "upgrade"),
        ({"Weights": [1]}, "not a whole gate"),
        ({"Features": None}, "not a whole gate"),
    ],
)
def test_a_newer_or_damaged_gate_is_refused(tmp_path, change, words):
    write_json(tmp_path / "gate.json", read_json(shipped_gate_path()) | change)
    with pytest.raises(InputError, match=words):
        Gate.load(tmp_path / "gate.json")


def test_minimal_must_be_sure_enough_unless_the_gate_is_a_labs_or_an_earlier_one(gate, usual, monkeypatch):
    monkeypatch.setattr(Gate, "probabilities", lambda *_: np.array([[0.6, 0.3, 0.1]]))
    assert (gate.assess(usual).verdict, replace(gate, promise=0).assess(usual).verdict) == (
        "medium",
        "minimal",
    )


def test_ruling_out_the_minimal_verdict_leaves_a_stop_as_it_is(gate, usual):
    found = gate.assess(usual).at_best_medium("Why.")
    assert (found.verdict, found.probabilities["minimal"], found.reasons) == ("medium", 0, ["Why."])
    assert sum(found.probabilities.values()) == pytest.approx(1)
    assert gate.assess({}).at_best_medium("Why.").verdict == "large"


@pytest.fixture
def earlier_gate(table, tmp_path):
    """A lab's gate that reads a metric which is no longer measured, and the cases that it was rated on."""
    rows = [
        {"brain": row["brain"], "grade": grade_for(row["thickness_error_mm"])}
        | {name: row[name] for name in GATE_METRICS}
        | {"white_doubt": row["white_error"] ** 2}
        for row in table
    ]
    features = [*GATE_METRICS, "white_doubt"]
    (gate := fit_gate(Examples.of(rows, features), features, MIDDLE)).save(tmp_path / "gate.json")
    write_table(tmp_path / "training_table.tsv", rows)
    return gate, rows


@pytest.mark.parametrize("table_is", ["whole", "cut", "gone"])
def test_a_gate_with_a_retired_metric_is_fitted_again_and_gives_its_verdicts(
    earlier_gate, tmp_path, table_is
):
    (gate, rows), path = earlier_gate, tmp_path / "training_table.tsv"
    if table_is == "cut":
        write_table(path, rows[:20])
    if table_is == "gone":
        path.unlink()
    before, refitted = checksum(tmp_path), read_gate(tmp_path / "gate.json")
    assert not refitted.unmeasured and checksum(tmp_path) == before
    assert (refitted.cuts == gate.cuts) == (table_is != "whole")  # only its table can calibrate it anew
    assert np.mean([refitted.assess(row).verdict == gate.assess(row).verdict for row in rows]) > 0.9


def test_an_output_folder_keeps_the_table_with_a_labs_gate(earlier_gate, tmp_path):
    References(gate_model=checked_gate(tmp_path)).bring_into(tmp_path / "out", makes_regions=False)
    assert read_gate(tmp_path / "out/sourcedata/gate_model/gate.json") == read_gate(tmp_path / "gate.json")
