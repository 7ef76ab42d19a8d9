"""An output folder of each format opens whole. shrink.py made them from the demo."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import PREEMACS
from PREEMACS.anatomy.structures import Structure
from PREEMACS.engine import stage
from PREEMACS.engine.plan import Plan
from PREEMACS.engine.record import Record
from PREEMACS.io.dataset import FORMAT_VERSION, find_animals
from PREEMACS.io.files import checksum, copy_file, read_table, visible_files, write_json
from PREEMACS.io.gifti import read_mesh, read_values
from PREEMACS.io.layout import OutputPaths
from PREEMACS.io.resources import is_shipped
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.sphere import resampling
from PREEMACS.report.page import render_report
from PREEMACS.results import surface_result
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.surface.stored import load_anatomy, load_head, load_hemispheres
from PREEMACS.workflow.edits import apply_edits
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.stages import STAGES


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def animal(request, tmp_path):
    out = shutil.copytree(Path(__file__).with_name(f"format-{request.param}"), tmp_path / "out")
    (found,) = find_animals(out, [], None)
    return found


def checksums(folder):
    return {path: checksum(path) for path in visible_files(folder)}


def test_every_result_keeps_its_name_and_none_counts_as_outdated(animal):
    recorded = {path for name in STAGES for path in Record(animal, name).outputs}
    assert set(animal.anat.iterdir()) <= set(animal.all_paths()) & recorded
    assert all(path.exists() for path in recorded)
    _, *later = STAGES.values()  # the first reads the raw scans, which are not in OUT
    assert [one.name for one in later if one.is_outdated(Job(animal), {})] == []


def test_surfaces_and_anatomy_are_read_in_their_places(animal):
    anatomy, result = load_anatomy(animal), surface_result(animal)
    assert result.quality.verdict == "minimal"
    for side, half in load_hemispheres(animal).items():
        assert read_values(result.thickness[side]) == pytest.approx(half.thickness_mm, abs=1e-4)
        middle = half.midthickness.points[half.cortex]
        tissues = anatomy.posteriors.sample(middle).mean(0)
        assert tissues.argmax() == Structure.CORTEX
        # Each vertex lies in the template where the warp puts it, and also where its sphere does.
        average = read_mesh(anatomy.template.surface_path(side, "41k", "white"))
        onto = resampling(template_sphere(side, "41k"), read_mesh(animal.path("registered", side)).points)
        gaps_mm = np.linalg.norm(
            anatomy.in_template.sample(half.white.points) - onto @ average.points, axis=1
        )
        assert np.median(gaps_mm) < 1


def test_the_edit_holds_and_can_be_undone(animal):
    before, edit = checksums(animal.anat.parent), animal.edit("mask")
    apply_edits(animal)
    assert checksums(animal.anat.parent) == before
    edited = load_head(animal).mask
    assert np.array_equal(edited, Volume.load(edit).data > 0)
    edit.unlink()
    apply_edits(animal)
    assert load_head(animal).mask.sum() > edited.sum()


def test_the_report_and_the_group_show_what_is_stored(animal, preemacs):
    before, lobes = checksums(animal.anat.parent), read_table(animal.path("lobe_table"))
    page = render_report(animal, load_head(animal), {})
    assert all(f"{float(row['thickness_mean_mm']):.2f}" in page for row in lobes)
    result = preemacs("group", animal.out)
    assert result.returncode == 0 and "methods differ" not in result.stderr, result.stderr
    listed = [row for row in read_table(animal.out / "group/morph.tsv") if row["atlas"] == "lobes"]
    assert [row["thickness_mean_mm"] for row in listed] == [row["thickness_mean_mm"] for row in lobes]
    mean = read_values(animal.out / "group/hemi-L_space-PREEMACS_den-41k_stat-mean_thickness.shape.gii")
    stored = read_values(animal.path("thickness_41k", "L"))
    assert np.mean(mean > 0) > 0.8 and np.array_equal(mean[mean > 0], stored[mean > 0])
    assert checksums(animal.anat.parent) == before


@pytest.mark.parametrize("is_retrained", [False, True])
def test_a_newer_release_adds_outputs_and_changes_no_result(animal, monkeypatch, caplog, is_retrained):
    if is_retrained:
        monkeypatch.setattr(stage, "checksum", lambda path: "new" if is_shipped(path) else checksum(path))
    before, files = checksums(animal.anat), set(visible_files(animal.out))
    PREEMACS.reconstruct(animal.out)
    assert before.items() < checksums(animal.anat).items() and files < set(visible_files(animal.out))
    assert animal.path("aseg_names").exists()
    assert "ThickAvg" in (animal.freesurfer / "stats/lh.lobes.stats").read_text()
    assert "PREEMACS 0.6.0, which" in animal.report.read_text()
    assert "bias with N4 (Tustison" in animal.report.read_text()
    (line,) = (message for message in caplog.messages if "newer method" in message)
    assert ("Atlas regions" in line) == is_retrained
    assert not (animal.out / "logs").exists()  # where a group table that the user changed would go


def test_the_group_names_each_method_and_warns_of_a_mix(animal, preemacs):
    other = OutputPaths(animal.out, "other")
    for path in visible_files(animal.anat.parent):
        copy_file(path, animal.out / str(path.relative_to(animal.out)).replace("demo", "other"))
    record = Record(other, "cortex")
    write_json(record.path, record.content | {"Method": 2})
    result = preemacs("group", animal.out)
    assert result.returncode == 0 and "methods differ" in result.stderr
    assert "methods differ" in (animal.out / "group/index.html").read_text()
    methods = {row["participant_id"]: row["method"] for row in read_table(animal.out / "group/morph.tsv")}
    assert methods == {"sub-demo": "1.1.1.1.1.1.1", "sub-other": "1.1.1.2.1.1.1"}


@pytest.mark.slow
def test_atlases_are_added_and_change_no_result(animal, nmt_release):
    before = checksums(animal.anat)
    PREEMACS.reconstruct(animal.out, atlas_dir=nmt_release)
    assert before.items() < checksums(animal.anat).items() and "CHARM2" in animal.segmentations


def test_freesurfers_surfaces_gain_outputs_on_a_machine_without_it(animal, monkeypatch):
    monkeypatch.delenv("FREESURFER_HOME", raising=False)
    write_json(animal.freesurfer_sidecar, {})
    monkeypatch.setattr(stage.Stage, "is_finished", lambda *_: True)
    assert "cortex" in Plan.of(Job(animal), ("segment", "cortex")).remaining


def test_a_changed_copy_is_kept_when_it_is_written_anew(animal):
    record, copy = Record(animal, "export"), animal.freesurfer / "mri/aseg.mgz"
    copy.write_text("changed")
    os.utime(record.path, (0, 0))
    write_json(draft := animal.out / "draft", {})
    record.add({copy: draft})
    assert (animal.log / "changed/aseg.mgz").read_text() == "changed" != copy.read_text()
