import pytest

from PREEMACS.io.files import read_table
from PREEMACS.io.resources import data_folder
from PREEMACS.quality.gate import FEATURES, VERDICTS, Gate, verdict_for


@pytest.fixture(scope="module")
def gate():
    return Gate.load(data_folder("qc") / "gate.json")


@pytest.fixture(scope="module")
def table():
    return read_table(data_folder("qc") / "training_table.tsv")


def test_verdicts_follow_the_measured_error():
    assert [verdict_for(error) for error in (0.1, 0.2, 0.31, None)] == ["minimal", "medium", "large", "large"]


def test_the_model_is_fitted_to_the_shipped_table(gate, table):
    assert len(table) >= 30
    assert set(gate.verdicts) == set(VERDICTS)
    for row, case, verdict in zip(table, gate.cases, gate.verdicts, strict=True):
        assert case == pytest.approx([float(row[name]) for name in FEATURES], rel=1e-4)
        assert verdict == verdict_for(
            None if row["thickness_error_mm"] == "n/a" else float(row["thickness_error_mm"])
        )


def test_a_scan_far_worse_than_any_seen_is_stopped_with_reasons(gate):
    metrics = {name: 0.01 if high_is_good else 100 for name, (_, high_is_good, _) in FEATURES.items()}
    found = gate.assess(metrics)
    assert found.verdict == "large"
    assert sum(found.probabilities.values()) == pytest.approx(1)
    assert len(found.reasons) == len(FEATURES)


def test_the_gate_answers_when_a_metric_is_unavailable(gate):
    clean = dict(zip(gate.features, gate.cases[0], strict=True))
    assert gate.assess(clean | {"snr_wm": None}).verdict == "minimal"
