"""Standard spaces and their atlases, added to finished animals."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import ants
import numpy as np
import pytest
from scipy.spatial import KDTree

import PREEMACS
from PREEMACS.formats.gifti import read_mesh, read_values, write_labels
from PREEMACS.formats.surface_files import read_vertex_maps
from PREEMACS.group.cohort import read_regions
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.references.mesh_files import M132_FILE, YERKES_CIFTI
from PREEMACS.references.space import MEBRAINS, NMT, STANDARD, YERKES
from PREEMACS.references.store import ReferenceStore
from PREEMACS.system.files import checksum, visible_files


@pytest.fixture(scope="module")
def added(inb, spaces_dir, preemacs, tmp_path_factory):
    animal = OutputPaths.named(shutil.copytree(inb.out, tmp_path_factory.mktemp("spaces") / "out"), "inb")
    result = preemacs("surface", animal.out, "--output-spaces", "Yerkes19", "--spaces-dir", spaces_dir)
    assert result.returncode == 0, result.stderr
    return animal, result.stderr


def area(animal, side, name):
    (half,) = read_vertex_maps(animal.region_labels("M132", side))
    (number,) = (n for n, label in half.labels.items() if label.name == name)
    return half.values[:, 0] == number


def test_adding_a_space_redoes_no_surface_and_no_picture(added, inb):
    animal, printed = added
    redone = [line.rsplit(None, 2)[0] for line in printed.splitlines() if line.endswith(" s")]
    assert redone == ["Standard spaces", "Surface atlas regions", "Report"]
    assert all(checksum(path) == checksum(animal.anat / path.name) for path in visible_files(inb.anat))
    before, after = (one.report.read_text("utf-8") for one in (inb, animal))
    pictures = [re.findall(r'<img id="\w+" src="(.+?)"', page) for page in (before, after)]
    assert pictures[0] == pictures[1] != []
    assert all(words in after and words not in before for words in ("Donahue CJ", "Markov NT", "M132"))


def test_the_real_animal_meets_the_published_group(added, judge):
    scores = judge("yerkes", added[0].anat)
    assert scores["residual_mm"] <= 1.2 and scores["folding_r"] >= 0.95
    assert scores["areal_distortion"] <= 0.45 and scores["off_own_surface_mm"] <= 0.05
    assert scores["share_measured"] >= 0.96 and scores["thickness_r"] >= 0.6


@pytest.mark.parametrize("side", "LR")
def test_f1_ends_at_the_floor_of_the_central_sulcus_and_is_thicker_than_v1(added, side):
    animal = added[0]
    motor, sensory, visual = (area(animal, side, name) for name in ("F1", "3", "V1"))
    white, depth_mm = read_mesh(animal.path("white", side)), read_values(animal.path("sulc", side))
    border = motor & (white.smooth(sensory.astype("f8"), 1) > 0)
    floor = (motor | sensory) & (depth_mm > np.percentile(depth_mm[motor | sensory], 95))
    assert np.median(KDTree(white.points[border]).query(white.points[floor])[0]) < 1.5
    rows = {row["name"]: row for row in read_regions(animal, "M132") if row["hemisphere"] == side}
    assert len(rows) >= 91 and rows["V1"]["vertices"] == visual.sum()
    assert rows["F1"]["thickness_mean_mm"] > rows["V1"]["thickness_mean_mm"] + 0.5


def test_workbench_combines_our_cifti_with_published_ones_and_opens_the_spec(added, spaces_dir, wb, tmp_path):
    animal, published = added[0], spaces_dir / YERKES_CIFTI.path
    ours = animal.in_space(YERKES.entities, "thickness.dscalar.nii")
    wb("-cifti-math", "a - b", tmp_path / "gap.dscalar.nii", "-var", "a", ours, "-var", "b", published)
    assert abs(float(wb("-cifti-stats", tmp_path / "gap.dscalar.nii", "-reduce", "MEDIAN"))) < 0.4
    spec = animal.in_space(YERKES.entities, "spec")
    listed = re.findall(r"sub-inb_[\w.-]+", spec.read_text())
    assert len(listed) == 13 and all((animal.anat / name).exists() for name in listed)
    assert "Specification" in wb("-file-information", spec)


def test_without_the_meshes_the_native_results_are_whole_and_the_message_says_what_to_do(small):
    with pytest.raises(
        PREEMACS.PreemacsError, match=r"native results are whole.*preemacs fetch DIR"
    ) as error:
        PREEMACS.reconstruct(small.out, output_spaces="Yerkes19")
    assert error.value.exit_code == 1 and small.path("aseg_names").exists() and not Record.of(small).failure
    PREEMACS.reconstruct(small.out)


def test_label_files_on_any_mesh_are_atlases(small, spaces_dir, nmt_release, tmp_path):
    fronts_mm = read_mesh(nmt_release / "NMT_v2.0_sym_surfaces/lh.mid_surface.rsl.gii").points[:, 1]
    write_labels(own := tmp_path / "lh.Ends.label.gii", 1 + (fronts_mm > 15), ["", "back", "=front"], "L")
    dlabel = shutil.copy(spaces_dir / M132_FILE.path, tmp_path / "Areas.32k_fs_LR.dlabel.nii")
    PREEMACS.reconstruct(small.out, atlas=[own, dlabel], spaces_dir=spaces_dir)
    assert small.segmentations[3:] == ["Areas", "Ends"]
    assert [(row["name"], row["hemisphere"]) for row in read_regions(small, "Ends")] == [
        ("back", "L"),
        ("'=front", "L"),
    ]
    labels, points = read_values(small.region_labels("Ends", "L")), read_mesh(small.path("white", "L")).points
    assert np.percentile(points[labels == 2, 1], 5) > np.percentile(points[labels == 1, 1], 90)
    for path in ReferenceStore(small.out).surface_atlas_files:
        path.unlink()
    PREEMACS.reconstruct(small.out)
    assert small.segmentations[3:] == []


@pytest.mark.slow
def test_every_space_has_its_files_and_ants_and_the_validator_accept_them(
    added, spaces_dir, nmt_release, tmp_path
):
    animal = OutputPaths.named(shutil.copytree(added[0].out, tmp_path / "out"), "inb")
    PREEMACS.reconstruct(animal.out, output_spaces=[str(space) for space in STANDARD], spaces_dir=spaces_dir)
    for key in ("thickness", "error", "myelin"):
        own = read_values(animal.path(key, "R"))
        for space in STANDARD:
            values = read_values(animal.in_space(space.entities, key, "R"))
            assert len(values) == space.vertices[1] and values[values > 0].min() >= own[own > 0].min() - 1e-4
            assert np.median(values[values > 0]) == pytest.approx(np.median(own[own > 0]), rel=0.05)
    nmt = nmt_release / "NMT_v2.0_sym_05mm/NMT_v2.0_sym_05mm_SS.nii.gz"
    ways = [(nmt, animal.path("t1"), "T1w_to-NMT31Sym"), (animal.path("t1"), nmt, "NMT31Sym_to-T1w")]
    there, back = (
        ants.apply_transforms(
            *(ants.image_read(str(p)) for p in paths), [str(animal.path(f"from-{way}_mode-image_xfm.h5"))]
        )
        for *paths, way in ways
    )
    brain, warped = Volume.load(nmt), Volume.load(animal.in_space("space-NMT31Sym", "t1"))
    assert np.allclose(warped.affine, brain.affine)
    for first, second, least in (
        (warped.data, there.numpy(), 0.98),
        (brain.data, warped.data, 0.75),
        (back.numpy(), Volume.load(animal.path("t1")).data, 0.75),
    ):
        inside = (first > 0) & (second > 0) & (brain.data > 0 if first.shape == brain.shape else True)
        assert np.corrcoef(first[inside], second[inside])[0, 1] > least
    command = [Path(sys.executable).with_name("bids-validator-deno"), animal.out, "--json"]
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")}
    issues = json.loads(subprocess.run(command, capture_output=True, env=offline).stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []


@pytest.mark.slow
def test_map_agrees_with_workbench(added, spaces_dir, wb, tmp_path):
    from spaces import agreement, resampled_by_workbench, ribbon_by_workbench

    animal = OutputPaths.named(shutil.copytree(added[0].out, tmp_path / "out"), "inb")
    PREEMACS.reconstruct(animal.out, output_spaces=str(MEBRAINS), spaces_dir=spaces_dir)
    left = PREEMACS.map_data(animal.out, animal.path("t2"), output_spaces="native")[0]
    assert agreement(read_values(left), ribbon_by_workbench(animal, animal.path("t2"), "L"))["r"] > 0.95
    for space in (YERKES, MEBRAINS):
        own = animal.path("curv", "R")
        (there,) = PREEMACS.map_data(animal.out, own, output_spaces=str(space), name="there")
        (back,) = PREEMACS.map_data(animal.out, there, output_spaces="native", name="back")
        for ours, source, is_back in ((there, own, False), (back, there, True)):
            theirs = resampled_by_workbench(animal, source, space, "R", is_back)
            known = np.isfinite(theirs) & np.isfinite(values := read_values(ours))
            assert known.mean() > 0.85 and np.mean(abs(values - theirs)[known] < 1e-3) > 0.999


@pytest.mark.slow
def test_nmts_own_t1w_lands_on_its_own_vertices(nmt_release, tmp_path):
    from spaces import in_spaces, landing_mm

    surfaces = {s: [nmt_release / f"NMT_v2.0_sym_surfaces/{s.lower()}h.mid_surface.rsl.gii"] for s in "LR"}
    assert landing_mm(in_spaces(tmp_path, "NMT"), NMT, surfaces)["median_mm"] <= 0.7
