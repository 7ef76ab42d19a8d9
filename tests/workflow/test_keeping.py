"""Mishaps to the simulated animal, through the real commands. tests/outputs has many more on stand-ins."""

import shutil
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import PREEMACS
from PREEMACS.cli.main import main
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.state import state
from PREEMACS.system.files import checksum, read_table, visible_files, write_json


def results(animal):
    paths = *animal.anat.iterdir(), *visible_files(animal.freesurfer), *animal.log.glob("*.gz"), animal.report
    return {path: checksum(path) for path in paths}


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2].rstrip())


def test_a_run_that_forgets_the_t2w_exits_with_2_and_changes_nothing(copy, demo_scans, capsys):
    before = results(copy)
    assert main(["run", "--t1", str(demo_scans[0]), "--subject", "demo", "--out", str(copy.out)]) == 2
    assert "would drop its T2w sub-demo_T2w.nii.gz" in capsys.readouterr().err and results(copy) == before


def test_a_dataset_that_gains_a_better_kind_of_scan_changes_no_finished_animal(
    copy, dataset, demo_scans, preemacs
):
    anat, before = dataset / "sub-demo/anat", results(copy)
    head = Volume.load(demo_scans[0])
    head.resampled(head.empty_grid(0.4), order=0).save(anat / "sub-demo_acq-fine_T1w.nii.gz")
    write_json(anat / "sub-demo_acq-fine_T1w.json", {"RepetitionTime": 9})
    result = preemacs("bids", dataset, copy.out, "participant")
    assert result.returncode == 0 and "keeps the T1w that it was made from" in result.stderr, result.stderr
    assert results(copy) == before


def test_cut_results_are_made_again_with_the_same_bytes(copy):
    before, sphere = results(copy), next((copy.sourcedata / "spheres").glob("*.gii"))
    whole = checksum(sphere)
    for path in (
        *copy.paths("lobe_table", "from_template", "aseg"),
        copy.freesurfer / "surf/lh.pial",
        sphere,
    ):
        cut(path)
    PREEMACS.reconstruct(copy.out)
    assert results(copy) == before and checksum(sphere) == whole


@pytest.mark.slow
def test_a_cut_result_of_every_stage_is_made_again_with_the_same_bytes(demo, tmp_path):
    animal = OutputPaths.named(shutil.copytree(demo.out, tmp_path / "out"), "demo")
    before = results(animal)
    for entry in Record.of(animal).stages.values():
        for key in [*entry.outputs][:2]:
            cut(animal.place(key))
    PREEMACS.reconstruct(animal.out)
    assert results(animal) == before


@pytest.mark.slow
def test_painted_damage_reaches_the_group_only_by_a_redo_and_ctrl_c_costs_nothing(copy, preemacs):
    ribbon = Volume.load(copy.path("ribbon"))
    top = max(ribbon.points_mm(ribbon.data > 0), key=lambda point: point[2] - abs(point[0] + 12))
    ribbon.like(np.linalg.norm(ribbon.points_mm() - top, axis=-1) < 4).save(
        copy.edits / copy.path("damage").name
    )
    assert "older than your edit" in preemacs("group", copy.out).stdout
    surfaces = [*map(checksum, copy.paths("white", "pial", "thickness"))]
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    command = [sys.executable, "-m", "PREEMACS", "surface", copy.out]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=heeding) as run:
        next(line for line in run.stderr if b"White and pial" in line)
        run.send_signal(signal.SIGINT)
    assert [*map(checksum, copy.paths("white", "pial", "thickness"))] == surfaces
    assert "Out of date" in copy.report.read_text() and not state(copy).is_current
    assert preemacs("surface", copy.out).stderr.count("reused") == 5
    assert preemacs("group", copy.out).returncode == 0
    assert max(float(row["damaged_share"]) for row in read_table(copy.out / "group/morph.tsv")) > 0.005
