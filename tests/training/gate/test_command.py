from itertools import product

import pandas as pd
import pytest

from PREEMACS.quality.gate import GATE_FILE, Gate, verdict_for
from PREEMACS.quality.glossary import GATE_METRICS
from PREEMACS.system.files import read_json
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import NMT, training_brains
from PREEMACS.training.gate import command, table
from PREEMACS.training.gate.cases import Case, Reference
from PREEMACS.training.gate.fit import SELECTIONS, SHIPPED


def error_mm(case):
    return 0.05 + 0.6 * sum(severity**2 for severity in case.severities.values()) ** 0.5


def test_the_gate_learns_a_metric_that_tells_the_error(train, brains, tmp_path, monkeypatch):
    """A formula stands in for the minute that each case takes to measure. The next test measures one."""
    data = tmp_path / "data"
    for name in ("a", "b"):
        (data / name).mkdir(parents=True)
        (data / name / "T1w_brain.nii.gz").write_text(name)
    (data / NMT).symlink_to(brains / NMT)
    monkeypatch.setattr(command, "REPEATS", 1)
    monkeypatch.setattr(Reference, "measure", lambda _: None)

    def outcome(case):
        return {"severities": case.severities, "refused": case.number == 4, "error_mm": error_mm(case)}

    def metrics(case):
        return {
            "cortex_cnr": 1 / error_mm(case),
            "contrast": 1 + case.number % 2,
            "snr_gm": 1 / error_mm(case),
        }

    monkeypatch.setattr(Case, "outcome", outcome)
    monkeypatch.setattr(Case, "metrics", metrics)
    assert train("gate", "--cases", 36, data=data) == 0
    out = tmp_path / "out"
    rows = pd.read_csv(out / "training_table.tsv", sep="\t")
    assert list(rows["case"]) == [number for number in range(37) if number != 4]
    assert set(rows["brain"]) == {NMT, "a", "b"}
    assert set(zip(rows["scan"], rows["operated"], strict=True)) == set(product(("T1w", "T2w"), (0, 1)))
    assert Gate.load(out / GATE_FILE).scans == ["T1w", "T2w"]
    assert list(rows["verdict"]) == list(map(verdict_for, rows["thickness_error_mm"]))
    validation = read_json(out / "validation.json")
    assert list(validation) == list(SELECTIONS)
    assert validation[SHIPPED]["BalancedAccuracy"] > 0.8
    assert "cortex_cnr" in validation[SHIPPED]["Metrics"] == Gate.load(out / GATE_FILE).features
    assert read_json(out / "gate_recipe.json")["Command"].endswith("gate DATA --out OUT --cases 36 --seed 0")


@pytest.mark.slow
def test_a_noisy_case_has_a_measured_error_and_every_metric(brains, tmp_path):
    run = TrainingRun(tmp_path / "out", tmp_path, seed=0, nprocs=1)
    (described,), (metrics,) = table.table_rows(
        table.measured_cases(training_brains(brains, tmp_path), 1, run), 1
    )
    assert described["severity_noise"] > 0
    assert 0.03 < described["thickness_error_mm"] < 0.7
    assert all(metrics[name] is not None for name in GATE_METRICS)
