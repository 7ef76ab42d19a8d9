"""The gate on real scans. `inb` itself, and in another pose and scale, is among the whole runs."""

import numpy as np
import pytest

import PREEMACS
from PREEMACS.quality.glossary import CAUSES
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.artefacts import with_motion, with_rician_noise

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "name", ["train/f99/T1w.nii.gz", "eval/danny/T1w_brain.nii.gz"], ids=["f99", "danny"]
)
def test_a_usable_scan_passes(data, tmp_path, name):
    PREEMACS.preprocess(data / name, subject="a", out=tmp_path)
    assert PREEMACS.assess_quality(tmp_path)[0].verdict == "minimal"


UNDERRATED = pytest.mark.xfail(strict=True, reason="the gate says medium, and the error is 0.5 mm")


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
