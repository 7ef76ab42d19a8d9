import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bids import BIDSLayout

import PREEMACS
from PREEMACS.cli.main import main
from PREEMACS.execution.pool import concurrency
from PREEMACS.execution.settings import Execution
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.dataset import BIDS_IGNORED
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.ratings import Rating, save_rating
from PREEMACS.system.files import read_json, read_table, write_json, write_table, write_text
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import STAGES


def outcomes(out):
    (table,) = (out / "logs").iterdir()
    return {row["animal"]: (row["status"], row["reason"]) for row in read_table(table)}


def test_failures_stop_no_other_animal_and_each_has_its_reason(copy, dataset, preemacs, radii):
    (dataset / "sub-absent/anat").mkdir(parents=True)
    (dataset / "sub-absent/anat/sub-absent_T1w.nii.gz").symlink_to("not fetched")
    radii.save(dataset / "sub-b/ses-1/anat/sub-b_ses-1_T1w.nii")
    radii.save(dataset / "sub-b/ses-2/anat/sub-b_ses-2_FLAIR.nii")
    shutil.rmtree(copy.freesurfer)
    result = preemacs("bids", dataset, copy.out, "participant", "--nprocs", 2, "--mem", "16G")
    expected = {
        "sub-absent": ("failed", "link to content"),
        "sub-b_ses-1": ("failed", "No macaque brain"),
        "sub-b_ses-2": ("failed", "has no T1w"),
        "sub-demo": ("done", "Expected surface error"),
    }
    assert (result.returncode, result.stderr.splitlines()[-1]) == (2, "preemacs: 1 done, 3 failed.")
    for line, (name, (status, reason)) in zip(result.stdout.splitlines(), expected.items(), strict=True):
        assert line.split()[:2] == [name, status] == [name, outcomes(copy.out)[name][0]]
        assert reason in line and reason in outcomes(copy.out)[name][1]
    assert (copy.freesurfer / "surf/lh.pial").exists()
    assert list(copy.out.rglob("anat")) == [copy.anat]
    listed = read_table(copy.out / "group_quality.tsv")
    for row, (name, (status, reason)) in zip(listed, expected.items(), strict=True):
        assert row["status"] == status
        assert reason in (copy.out / f"{name}.html").read_text()


def test_a_study_is_one_call_that_returns_each_animals_result_or_error(copy, dataset, radii):
    radii.save(dataset / "sub-b/anat/sub-b_FLAIR.nii")
    failed, done = PREEMACS.run_bids(str(dataset), str(copy.out))
    assert (failed.name, failed.status, failed.result) == ("sub-b", "failed", None)
    assert isinstance(failed.error, PREEMACS.InputError) and "has no T1w" in failed.reason
    assert (done.status, done.error, done.result.thickness["L"]) == (
        "done",
        None,
        copy.path("thickness", "L"),
    )
    assert [one.name for one in PREEMACS.run_bids(dataset, copy.out, "demo")] == ["sub-demo"]


def test_an_animal_that_the_gate_stops_gives_exit_code_3(copy, dataset, preemacs, as_if_written):
    write_json(copy.path("quality"), read_json(copy.path("quality")) | {"Verdict": "large"})
    as_if_written(copy, copy.path("quality"))
    assert preemacs("bids", dataset, copy.out, "participant", "--participant-label", "demo").returncode == 3
    assert outcomes(copy.out)["sub-demo"][0] == "stopped by the gate"


def test_what_is_left_out_reaches_the_job_and_the_table(tmp_path, monkeypatch, capsys):
    def process(jobs, names, execution):
        started.extend(jobs)
        return dict.fromkeys(jobs)

    started, raw, out = [], tmp_path / "raw", tmp_path / "out"
    monkeypatch.setattr("PREEMACS.workflow.process.run_tasks", process)
    for name in ("sub-a_acq-x_rec-DIS3D", "sub-a_acq-x_rec-ND", "sub-b_acq-X"):
        Volume(np.ones((8, 8, 8), "f4"), np.eye(4)).save(raw / name[:5] / "anat" / f"{name}_T1w.nii")
    write_json(tmp_path / "filter.json", {"t1w": {"acquisition": "x"}})
    assert (
        main(["bids", str(raw), str(out), "participant", "--bids-filter-file", f"{tmp_path}/filter.json"])
        == 0
    )
    ((note,),) = [job.left_out for job in started]
    assert note.startswith("sub-a_acq-x_rec-ND_T1w.nii is left out")
    status, reason = outcomes(out)["sub-b"]
    assert status == "left out" and "letter case" in reason
    assert capsys.readouterr().out.endswith("1 done, 1 left out.\n")


def test_an_animal_with_only_a_t2w_is_run(tmp_path, monkeypatch, radii):
    def process(jobs, names, execution):
        started.extend(jobs)
        return dict.fromkeys(jobs)

    started = []
    monkeypatch.setattr("PREEMACS.workflow.process.run_tasks", process)
    radii.save(scan := tmp_path / "raw/sub-a/anat/sub-a_T2w.nii")
    assert main(["bids", str(tmp_path / "raw"), str(tmp_path / "out"), "participant"]) == 0
    assert [(job.t1, job.t2) for job in started] == [((), (scan,))]


def test_a_refused_session_fails_though_its_average_draws_it_in(tmp_path, monkeypatch):
    drawn_in = PipelineJob(OutputPaths.named(tmp_path / "out", "a", "2"))
    monkeypatch.setattr("PREEMACS.commands.study.process", lambda *_: {drawn_in: None})
    write_text(tmp_path / "raw/sub-a/ses-2/anat/sub-a_ses-2_T1w.nii", "not a scan")
    assert main(["bids", str(tmp_path / "raw"), str(tmp_path / "out"), "participant"]) == 2


def test_chunks_and_another_animals_scan_fail_only_their_own_animal(tmp_path, monkeypatch, radii):
    monkeypatch.setattr("PREEMACS.workflow.process.run_tasks", lambda jobs, *_, **__: dict.fromkeys(jobs))
    for name in ("a+b/anat/sub-a+b", "c/anat/sub-c_chunk-1", "c/anat/sub-c_chunk-2", "d/anat/sub-c"):
        radii.save(tmp_path / f"raw/sub-{name}_T1w.nii")
    assert main(["bids", str(tmp_path / "raw"), str(tmp_path / "out"), "participant"]) == 2
    found = outcomes(tmp_path / "out")
    assert [status for status, _ in found.values()] == ["done", "failed", "failed"]
    assert "different parts of the head" in found["sub-c"][1] and "another animal" in found["sub-d"][1]


def test_results_never_go_among_the_raw_scans(dataset, preemacs):
    assert "part of the raw dataset" in preemacs("bids", dataset, dataset, "participant").stderr


@pytest.mark.parametrize(
    ("cores", "memory_gb", "expected"), [(64, 500, 9), (4, 500, 4), (64, 7.2, 2), (4, 2, 1)]
)
def test_cores_and_memory_both_bound_the_animals_at_work(tmp_path, cores, memory_gb, expected):
    jobs = [PipelineJob(OutputPaths.named(tmp_path, "a"))] * 9
    assert concurrency(jobs, tuple(STAGES), Execution(cores, memory_gb=memory_gb)) == expected


def test_pybids_indexes_the_outputs(copy):
    layout = BIDSLayout(copy.out, validate=False, is_derivative=True)
    (t1,) = layout.get(subject="demo", desc="preproc", suffix="T1w", extension=".nii.gz")
    assert (Path(t1.path), t1.get_metadata()["SkullStripped"]) == (copy.path("t1"), False)
    assert layout.get("filename", hemi="L", suffix="pial") == [str(copy.path("pial", "L"))]
    assert len(layout.get(suffix="thickness", space="PREEMACS", den="41k", extension=".shape.gii")) == 2


def test_the_validator_passes_the_outputs_and_needs_each_ignored_pattern(copy, tmp_path):
    def errors():
        command = [Path(sys.executable).with_name("bids-validator-deno"), copy.out, "--json"]
        offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")}
        issues = json.loads(subprocess.run(command, capture_output=True, env=offline).stdout)["issues"]
        return [issue for issue in issues["issues"] if issue["severity"] == "error"]

    Volume.load(copy.path("mask")).save(copy.edits / copy.path("mask").name)
    write_table(copy.out / "logs/study.tsv", [{"animal": "sub-demo"}])
    write_table(copy.out / "group/morph.tsv", [{"animal": "sub-demo"}])
    Volume.load(copy.path("mask")).save(copy.average.path("mask"))
    write_text(copy.freesurfer_sidecar, "{}")
    save_rating(copy, Rating("good"))
    write_text(copy.maps / "sub-demo_hemi-L_desc-a_map.json", "{}")
    write_text(copy.out / "set_aside/now/group.tsv", "")
    assert errors() == []
    (copy.out / ".bidsignore").unlink()
    places = [Path(issue["location"]) for issue in errors()]
    assert [name for name in BIDS_IGNORED if not any(p.match(name) for p in places)] == []


@pytest.mark.slow
def test_two_sessions_run_side_by_side_with_their_own_corrections(inb_scans, preemacs, tmp_path):
    scan, raw, out = Volume.load(inb_scans[0]), tmp_path / "raw", tmp_path / "raw/derivatives/preemacs"
    scan.save(raw / "sub-01/ses-1/anat/sub-01_ses-1_T1w.nii.gz")
    scan.moved(np.diag([*1 / scan.spacing_mm, 1])).save(raw / "sub-01/ses-2/anat/sub-01_ses-2_T1w.nii.gz")
    (tmp_path / "fixes.csv").write_text("participant_id;session_id;voxel_size\n1;2;0,7 0,5 0,5\n")
    result = preemacs("bids", raw, out, "participant", "--corrections", tmp_path / "fixes.csv")
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "2 done."), result.stderr
    tables = [read_table(OutputPaths.named(out, "01", session).path("lobe_table")) for session in "12"]
    first, second = (np.mean([float(row["thickness_mean_mm"]) for row in table]) for table in tables)
    assert first == pytest.approx(second, abs=0.02)
