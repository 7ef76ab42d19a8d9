"""An output folder of each format opens whole. shrink.py made them from the demo."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from PREEMACS.anatomy.structures import Structure
from PREEMACS.edits.masks import apply_edits
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.sphere import resampling
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import FORMAT_VERSION, find_animals
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.state import state
from PREEMACS.report.drawings import Drawings
from PREEMACS.report.page import render_report
from PREEMACS.results import surface_result
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.surface.stored import load_anatomy, load_head, load_hemispheres
from PREEMACS.system.files import checksum, read_table, visible_files


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def animal(request, tmp_path):
    migrate(out := shutil.copytree(Path(__file__).with_name(f"format-{request.param}"), tmp_path / "out"))
    (found,) = find_animals(out, [], None)
    return found


def checksums(folder):
    return {path: checksum(path) for path in visible_files(folder) if path.name != "record.json"}


def test_every_result_keeps_its_name_and_is_current(animal):
    recorded = {*map(animal.place, Record.of(animal).outputs)}
    assert set(animal.anat.iterdir()) <= set(animal.all_paths()) & recorded and state(animal).is_current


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
    page = render_report(animal, load_head(animal), {}, "", Drawings())
    assert all(f"{float(row['thickness_mean_mm']):.2f}" in page for row in lobes)
    result = preemacs("group", animal.out)
    assert result.returncode == 0 and "methods differ" not in result.stderr, result.stderr
    listed = [row for row in read_table(animal.out / "group/morph.tsv") if row["atlas"] == "lobes"]
    assert [row["thickness_mean_mm"] for row in listed] == [row["thickness_mean_mm"] for row in lobes]
    mean = read_values(animal.out / "group/hemi-L_space-PREEMACS_den-41k_stat-mean_thickness.shape.gii")
    stored = read_values(animal.path("thickness_41k", "L"))
    assert np.mean(mean > 0) > 0.8 and np.array_equal(mean[mean > 0], stored[mean > 0])
    assert checksums(animal.anat.parent) == before
