"""The shipped gate on whole scans. `inb` itself, also in another pose and scale, is among the whole runs."""

import re

import numpy as np
import pytest

import PREEMACS
from PREEMACS.quality.gate import Gate, shipped_gate_path, verdict_for
from PREEMACS.quality.glossary import CAUSES
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.artefacts import with_motion, with_rician_noise
from PREEMACS.system.files import read_json
from PREEMACS.training.common.sources import Nmt, TrainingBrain
from PREEMACS.training.gate.cases import Case, Reference


def test_the_simulated_animal_gets_the_verdict_of_its_true_error(demo):
    error_mm = re.search(r"known truth: ([\d.]+) mm", (demo.out / ".printed").read_text())[1]
    assert read_json(demo.path("quality"))["Verdict"] == verdict_for(float(error_mm))


@pytest.fixture(scope="module")
def unseen_brain(data, nmt_release, tmp_path_factory):
    """The clean surfaces of an animal that no model or template has learned from. Its header is oblique."""
    folder = tmp_path_factory.mktemp("unseen")
    reference = Reference(TrainingBrain(data / "eval/danny", Nmt(nmt_release), folder), "simulated", folder)
    reference.measure()
    return reference


@pytest.mark.slow
@pytest.mark.parametrize(
    "severities",
    [{}, {"noise": 1.0}, {"motion": 0.5, "blur": 0.5}, {"motion": 1.0, "blur": 1.0, "noise": 1.0}],
    ids=["clean", "noisy", "moved", "ruined"],
)
def test_a_new_scan_of_an_unseen_brain_gets_the_verdict_of_its_measured_error(unseen_brain, severities):
    case = Case(unseen_brain, number=len(severities), seed=1, severities=severities)
    error_mm = case.outcome()["error_mm"]
    assert Gate.load(shipped_gate_path()).assess(case.metrics()).verdict == verdict_for(error_mm)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["train/f99/T1w.nii.gz", "eval/danny/T1w_brain.nii.gz"], ids=["f99", "danny"]
)
def test_a_usable_scan_passes(data, tmp_path, name):
    PREEMACS.preprocess(data / name, subject="a", out=tmp_path)
    assert PREEMACS.assess_quality(tmp_path)[0].verdict == "minimal"


UNDERRATED = pytest.mark.xfail(strict=True, reason="the gate says medium, and the error is 0.5 mm")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "metric"),
    [
        pytest.param("noise", "cortex_cnr", marks=UNDERRATED),
        ("more noise", "cortex_cnr"),
        ("motion", "white_mottle"),
        ("blur", "edge_detail"),
    ],
)
def test_a_ruined_scan_stops_before_any_surface(inb_scans, preemacs, tmp_path, fault, metric):
    scan, rng = read_scans(inb_scans[:1])[0].volume, np.random.default_rng(0)
    ruined = {
        "noise": lambda: with_rician_noise(scan.data, 0.3 * np.percentile(scan.data, 90), rng),
        "more noise": lambda: with_rician_noise(scan.data, 0.4 * np.percentile(scan.data, 90), rng),
        "motion": lambda: with_motion(scan.data, 2, rng),
        "blur": lambda: scan.smoothed(1.2).data,
    }
    scan.like(ruined[fault]().astype("f4")).save(tmp_path / "ruined.nii")
    result = preemacs("run", "--t1", tmp_path / "ruined.nii", "--subject", "a", "--out", tmp_path / "out")
    assert result.returncode == 3, result.stderr
    assert CAUSES[metric].remedy in result.stderr
    assert "Stopped by the quality gate" in (tmp_path / "out/sub-a.html").read_text()
    assert not list(tmp_path.rglob("*.gii"))
