"""An animal that has a T2w and no T1w. The whole runs are in the slow suite."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from nibabel.affines import from_matvec

import PREEMACS
from PREEMACS import InputError
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.cli.main import main
from PREEMACS.group.cohort import maps, method_caution
from PREEMACS.longitudinal.session_average import average_sessions
from PREEMACS.outputs.dataset import describe_dataset, ignore_lone_sidecars
from PREEMACS.outputs.layout import SCAN, OutputPaths
from PREEMACS.quality.gate import NO_FLUID_REASON, T2_ALONE_REASON, Gate, shipped_gate_path
from PREEMACS.stages import quality as quality_stage
from PREEMACS.system.files import read_json, write_json
from PREEMACS.workflow.job import PipelineJob


def preprocessed(out, subject, t1_runs):
    animal = OutputPaths.named(out, subject)
    write_json(animal.path("sidecar"), {"T1wRuns": t1_runs, "T2wRuns": ["T2w.nii"]})
    return animal


def test_the_t2w_stands_in_only_where_module_1_had_no_t1w(tmp_path):
    pair, alone = preprocessed(tmp_path, "a", ["T1w.nii"]), preprocessed(tmp_path, "b", [])
    assert (pair.paths(SCAN), alone.paths(SCAN)) == ([pair.path("t1")], [alone.path("t2")])


def test_a_run_with_no_scan_is_refused(tmp_path, capsys):
    assert main(["run", "--subject", "a", "--out", str(tmp_path / "out")]) == 2
    assert "--t1 or --t2" in capsys.readouterr().err


def test_freesurfer_refuses_it_before_any_work(radii, install_stand_in, tmp_path, monkeypatch, capsys):
    for name, value in install_stand_in(tmp_path / "freesurfer").items():
        monkeypatch.setenv(name, value)
    radii.save(scan := tmp_path / "T2w.nii")
    with pytest.raises(InputError, match="sub-a has only a T2w, and FreeSurfer needs a T1w"):
        PREEMACS.run(t2=scan, subject="a", out=tmp_path / "out", engine="freesurfer")
    assert not list(tmp_path.glob("out/**/*.nii.gz"))
    preprocessed(tmp_path / "stored", "b", [])
    assert main(["surface", str(tmp_path / "stored"), "--engine", "freesurfer", "--dry-run"]) == 2
    assert "sub-b has only a T2w" in capsys.readouterr().err


def test_a_group_that_mixes_it_with_others_is_warned(tmp_path):
    pair, *alone = (preprocessed(tmp_path, name, ["T1w.nii"] * (name == "a")) for name in "abc")
    assert "T2w alone for sub-b" in method_caution([pair, *alone])
    assert method_caution(alone) is None


@pytest.mark.parametrize(
    ("scans", "is_fixed", "reasons"),
    [
        (["T1w", "T2w"], False, []),
        (["T1w"], False, [T2_ALONE_REASON]),
        (["T1w", "T2w"], True, [NO_FLUID_REASON]),
    ],
)
def test_a_gate_vouches_only_for_what_it_has_met(radii, tmp_path, monkeypatch, scans, is_fixed, reasons):
    animal, gate = preprocessed(tmp_path, "a", []), replace(Gate.load(shipped_gate_path()), scans=scans)
    write_json(animal.path("sidecar"), {"T1wRuns": [], "BiasField": {}, "MaskUncertainty": 0})
    radii.save(animal.path(SCAN))
    gate.save(tmp_path / "gate.json")
    usual = {name: sum(limits) / 2 for name, limits in gate.usable.items()}
    monkeypatch.setattr(quality_stage, "load_anatomy", lambda _: SimpleNamespace(brain=None))
    monkeypatch.setattr(quality_stage, "measure_quality", lambda *_: usual)
    monkeypatch.setattr(quality_stage, "lacks_bright_fluid", lambda _: is_fixed)
    quality_stage.make(PipelineJob(animal, gate_model=tmp_path / "gate.json"), animal)
    found = read_json(animal.path("quality"))
    assert (found["Verdict"], found["Reasons"]) == ("medium" if reasons else "minimal", reasons)


def test_its_sidecar_is_hidden_from_the_validator_until_it_gets_a_t1w(tmp_path):
    describe_dataset(tmp_path)
    usual = (ignore := tmp_path / ".bidsignore").read_text()
    ignore_lone_sidecars(
        tmp_path, [preprocessed(tmp_path, "a", ["T1w.nii"]), preprocessed(tmp_path, "b", [])]
    )
    assert ignore.read_text() == usual + "sub-b_desc-preproc_T1w.json\n"
    ignore_lone_sidecars(tmp_path, [preprocessed(tmp_path, "b", ["T1w.nii"])])
    assert ignore.read_text() == usual


@pytest.mark.slow
def test_it_gets_every_output_that_needs_no_t1w(demo, demo_scans, assert_valid, tmp_path):
    result = PREEMACS.run(t2=demo_scans[1], subject="demo", out=tmp_path)
    alone = OutputPaths.named(tmp_path, "demo")
    assert_valid(alone.anat)
    expected = {path.name for path in demo.anat.iterdir() if "myelin" not in path.name}
    assert {path.name for path in alone.anat.iterdir()} == expected - {demo.path("t1").name}
    assert (result.quality.verdict, result.quality.reasons) == ("minimal", [])
    assert not any("Contrast across" in warning for warning in result.warnings)
    page = alone.report.read_text()
    assert "the T2-weighted image alone" in page and "Rilling" not in page
    thickness_mm, known = maps([demo, alone], "thickness")
    assert np.corrcoef(thickness_mm[:, known.all(0)])[0, 1] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ex_vivo_inverted_contrast", "stripped_T2w"])
def test_an_awkward_one_is_masked_registered_and_labelled(data, tmp_path, name):
    assert PREEMACS.preprocess(t2=data / f"eval/awkward/{name}.nii.gz", subject="a", out=tmp_path).t1 is None
    (quality,) = PREEMACS.assess_quality(tmp_path)
    assert quality.verdict != "minimal" or name == "stripped_T2w"
    assert (NO_FLUID_REASON in quality.reasons) == name.startswith("ex_vivo")
    assert quality.metrics["mask_template_dice"] > 0.95
    assert 0.8 < quality.metrics["white_share"] < 1.25


@pytest.mark.slow
def test_sessions_of_a_t2w_alone_average_to_a_t2w(template):
    t1, mask = template.t1, template.mask.data
    t2 = t1.like((1.5 - t1.data / np.percentile(t1.data[mask], 99)).clip(0.1).astype("f4") * mask)
    heads = [Brain(None, t2.moved(from_matvec(np.eye(3), [mm, 0, 0])), mask) for mm in (0, 3)]
    average, (first, second) = average_sessions(heads, template)
    assert average.t1 is None and average.t2
    assert (second @ np.linalg.inv(first))[:3, 3] == pytest.approx([3, 0, 0], abs=0.1)
