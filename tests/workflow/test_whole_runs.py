"""Whole pipelines: a simulated animal, the real one if it is at hand, and more with `pytest -m slow`."""

import re
from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import PREEMACS
from PREEMACS.anatomy.structures import Structure
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.voxels import enclosed
from PREEMACS.outputs.layout import HEMISPHERE_NAMES, NAMES, OutputPaths
from PREEMACS.outputs.record import updating
from PREEMACS.preprocessing.pose import QUARTER_TURNS
from PREEMACS.quality.gate import Gate, shipped_gate_path
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.phantom import simulate_animal
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import checksum, read_json, read_table, write_json


def mean_thickness(table):
    rows = read_table(table)
    means, areas = ([float(row[name]) for row in rows] for name in ("thickness_mean_mm", "area_mm2"))
    return np.average(means, weights=areas)


def published_brain_mm3(folder):
    """Inside the pial surfaces or labelled as other than cortex, and not fluid."""
    aseg = Volume.load(folder / "aseg.nii.gz")
    left, right = (enclosed(read_mesh(folder / f"{h}h.pial.surf.gii"), aseg.shape, aseg.affine) for h in "lr")
    brain = (left | right | ~np.isin(aseg.data, [0, 3, 42])) & ~np.isin(aseg.data, [4, 24, 43])
    return brain.sum() * aseg.voxel_mm3


def test_the_real_animal_is_valid(inb, judge, assert_valid, data):
    assert judge("mask", inb.anat, data / "eval/inb")["dice"] >= 0.95
    assert_valid(inb.anat)


def test_the_simulated_animal_has_its_known_thickness_and_every_output(demo):
    assert float(re.search(r"known truth: ([\d.]+) mm", (demo.out / ".printed").read_text())[1]) <= 0.095
    assert set(demo.anat.iterdir()) == set(demo.paths(*NAMES, *HEMISPHERE_NAMES))
    assert [read_mesh(path).euler for path in demo.paths("white", "pial", "registered")] == [2] * 6
    assert not Volume.load(demo.path("damage")).data.any()


def test_the_simulated_animals_errors_are_about_those_that_it_states(demo, template):
    truth = simulate_animal(template, seed=0).truth
    for side, half in load_hemispheres(demo).items():
        nearest = KDTree(truth[side].white.points).query(half.white.points)[1]
        both = half.cortex & truth[side].cortex[nearest]
        error_mm, sd_mm = (
            abs(half.thickness_mm - truth[side].thickness_mm[nearest])[both],
            half.error_mm[both],
        )
        assert 0.84 < np.mean(error_mm < 1.645 * sd_mm) < 0.99 and not half.error_mm[~half.cortex].any()
        least, *_, most = np.array_split(error_mm[sd_mm.argsort()], 5)
        assert most.mean() > 2 * least.mean()
    assert all(0.002 < float(row["thickness_se_mm"]) < 0.02 for row in read_table(demo.path("lobe_table")))


def test_a_true_header_keeps_its_coordinates(inb, data):
    assert read_json(inb.path("sidecar"))["InputToOutput"] == np.eye(4).tolist()
    scan, mask = nb.load(data / "eval/inb/T1w.nii.gz"), nb.load(inb.path("original_mask"))
    assert (mask.shape, mask.affine.tolist()) == (scan.shape[:3], scan.affine.tolist())


def test_the_asegs_cortex_and_white_matter_agree_with_the_ribbon(demo, dice):
    aseg, ribbon = (Volume.load(demo.path(key)) for key in ("aseg", "ribbon"))
    cortex = np.isin(aseg.data, (3, 42))
    assert ribbon.data[cortex].all() and dice(cortex, ribbon.data > 0) > 0.98
    for side, number in (("L", 2), ("R", 41)):
        assert enclosed(read_mesh(demo.path("white", side)), aseg.shape, aseg.affine)[
            aseg.data == number
        ].all()


def test_labels_and_probabilities_are_described_as_bids_asks(demo):
    probabilities, aseg = (nb.load(demo.path(key)).get_fdata() for key in ("posteriors", "aseg"))
    assert np.median(probabilities[probabilities.any(-1)].sum(-1)) == pytest.approx(1) == probabilities.max()
    channels = read_json(demo.path("posteriors_sidecar"))["LabelMap"]
    assert (len(channels), channels[Structure.PUTAMEN]) == (probabilities.shape[3], "Putamen")
    names = {int(row["index"]): row["name"] for row in read_table(demo.path("aseg_names"))}
    assert {0, *names} == set(np.unique(aseg)) and names[51] == "Right-Putamen"
    assert read_json(demo.path("original_mask_sidecar"))["SpatialReference"] == "orig"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda mask: np.roll(mask, 14, 1), "moved by"),
        (lambda mask: mask * (mask.cumsum(0) < 9), "does not outline"),
    ],
)
def test_an_implausible_edit_is_refused_and_costs_no_result(copy, change, cause):
    mask = Volume.load(copy.path("mask"))
    mask.like(change(mask.data)).save(copy.edits / copy.path("mask").name)
    with pytest.raises(PREEMACS.InputError, match=f"edits.*{cause}"):
        PREEMACS.reconstruct(copy.out)
    assert copy.path("thickness", "L").exists()


def test_the_mask_is_in_doubt_at_its_edge_alone(inb):
    doubt, mask = (Volume.load(inb.path(name)) for name in ("mask_uncertainty", "original_mask"))
    from_edge_mm = abs(mask.signed_distance_mm())
    assert doubt.data[from_edge_mm < 0.5].mean() > 0.4 > 0.05 > doubt.data[from_edge_mm > 3].mean()
    score = read_json(inb.path("quality"))["MaskUncertainty"]
    assert score == pytest.approx((doubt.data**2).sum() / mask.data.sum(), rel=0.2)


def test_the_measures_agree_with_each_other(inb):
    lobes = read_table(inb.path("lobe_table"))
    thickness = {(row["hemisphere"], row["name"]): float(row["thickness_mean_mm"]) for row in lobes}
    assert len(thickness) == 8
    ribbon = Volume.load(inb.path("ribbon"))
    assert sum(float(row["volume_mm3"]) for row in lobes) == pytest.approx(
        ribbon.data.sum() * ribbon.voxel_mm3, rel=0.02
    )
    for side in "LR":
        assert thickness[side, "frontal"] > thickness[side, "occipital"] + 0.3
        own = read_values(inb.path("thickness", side))
        assert np.array_equal(
            nb.freesurfer.read_morph_data(inb.freesurfer / f"surf/{side.lower()}h.thickness"), own
        )
        assert (
            np.corrcoef(read_values(inb.path("sulc", side)), read_values(inb.path("curv", side)))[0, 1] > 0.3
        )
    left, right = (read_values(path) for path in inb.paths("thickness_164k"))
    assert len(left) == 163842
    assert np.corrcoef(left[left * right > 0], right[left * right > 0])[0, 1] > 0.6


def test_later_modules_reuse_a_finished_run(copy):
    written = copy.path("pial", "L").stat().st_mtime_ns
    (quality,), (surface,) = PREEMACS.assess_quality(copy.out), PREEMACS.reconstruct(copy.out, "sub-demo")
    assert (quality.verdict, surface.warnings) == ("minimal", [])
    assert [name for name, value in quality.metrics.items() if value is None] == []
    assert surface.pial["L"].stat().st_mtime_ns == written


def test_a_labs_gate_gives_the_verdict_and_an_earlier_versions_surfaces_stay(copy, preemacs, tmp_path):
    with updating(copy) as record:
        for entry in record.stages.values():
            entry.version = "0.4.0"
        del record.stages["measure"].inputs[copy.key(copy.path("posteriors"))]  # which that one did not read
    assert preemacs("qc", copy.out, "--gate-model", tmp_path).returncode == 2
    replace(Gate.load(shipped_gate_path()), cuts=[-9, -8]).save(tmp_path / "gate.json")
    result = preemacs("qc", copy.out, "--gate-model", tmp_path)
    assert (result.returncode, result.stderr.count("reused")) == (3, 3)
    assert copy.path("thickness", "L").exists()
    (tmp_path / "gate.json").unlink()
    copy.path("quality").unlink()
    assert preemacs("qc", copy.out).returncode == 3  # OUT remembers the gate
    assert preemacs("qc", copy.out, "--gate-model", "shipped").returncode == 0


def test_a_large_verdict_stops_each_module(copy, preemacs, as_if_written):
    write_json(
        copy.path("quality"), read_json(copy.path("quality")) | {"Verdict": "large", "Reasons": ["<b>noisy"]}
    )
    as_if_written(copy, copy.path("quality"))
    with updating(copy) as record:
        del record.stages["report"]
    assert [preemacs(command, copy.out).returncode for command in ("qc", "surface")] == [3, 3]
    assert "&lt;b&gt;noisy" in copy.report.read_text()
    assert preemacs("surface", copy.out, "--ignore-gate").returncode == 0


@pytest.mark.slow
def test_modules_run_one_by_one_without_a_t2w(data, preemacs, assert_valid, tmp_path):
    assert (
        preemacs(
            "preprocess",
            "--t1",
            data / "eval/inb/T1w.nii.gz",
            "--subject",
            "a",
            "--session",
            "1",
            "--out",
            tmp_path,
        ).returncode
        == 0
    )
    assert preemacs("surface", tmp_path).returncode == 0
    assert_valid(tmp_path / "sub-a/ses-1/anat")


@pytest.mark.slow
def test_a_tilted_head_under_a_wrong_header_gives_the_same_verdict_and_thickness(
    inb, inb_scans, dice, tmp_path
):
    """The head is dimmed, and turned by 30 degrees inside the voxels. The header is a quarter turn off."""
    tilt = from_matvec(Rotation.from_rotvec(np.radians(30) * np.array([0.8, 0.36, 0.48])).as_matrix())
    wrong = from_matvec(QUARTER_TURNS[7], [150, -300, 80])
    for scan in read_scans(inb_scans):
        head = scan.volume.like(scan.volume.data / 3000).moved(tilt)
        head.resampled(Volume.box(head.corners_mm(), 0.5), order=3).moved(wrong).save(tmp_path / scan.name)
    result = PREEMACS.run(*(tmp_path / path.name for path in inb_scans), subject="a", out=tmp_path / "out")
    animal, clean = OutputPaths.named(tmp_path / "out", "a"), Volume.load(inb.path("mask"))
    to_output = np.array(read_json(animal.path("sidecar"))["InputToOutput"]) @ wrong @ tilt
    found = Volume.load(animal.path("mask")).resampled(clean.moved(to_output))
    assert dice(found.data > 0.5, clean.data > 0) >= 0.99
    assert result.quality.verdict == read_json(inb.path("quality"))["Verdict"]
    assert mean_thickness(result.lobe_table) == pytest.approx(
        mean_thickness(inb.path("lobe_table")), abs=0.02
    )


@pytest.mark.slow
def test_a_white_matter_edit_moves_the_surface_and_redoes_only_later_stages(copy, preemacs, assert_valid):
    mask, before = Volume.load(copy.path("white_mask")), read_mesh(copy.path("white", "L"))
    top = before.points[before.points[:, 2].argmax()]
    erased = np.linalg.norm(mask.points_mm() - top, axis=-1) < 2
    edit = copy.edits / copy.path("white_mask").name
    mask.like(mask.data * ~erased).save(edit)
    drawn = checksum(edit)
    result = preemacs("surface", copy.out)
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("reused") == 4
    after = read_mesh(copy.path("white", "L"))
    assert after.distance_to(top[None])[0] == pytest.approx(2, abs=0.5)
    assert np.median(after.distance_to(before.points)) < 0.01
    assert checksum(edit) == drawn
    assert_valid(copy.anat)


@pytest.mark.slow
def test_the_phantom_is_accurate(data, judge, tmp_path):
    case = data / "eval/phantom"
    result = PREEMACS.run(case / "T1w.nii.gz", case / "T2w.nii.gz", subject="a", out=tmp_path)
    scores = judge("accuracy", result.anat, case)
    assert scores["white_mean"] <= 0.06
    assert scores["pial_mean"] <= 0.08
    assert scores["thickness_mean_error"] <= 0.11
    assert scores["thickness_r"] >= 0.90
    assert abs(scores["thickness_bias"]) <= 0.05
    volumes = read_table(OutputPaths.named(tmp_path, "a").path("structure_table"))
    (brain_mm3,) = (float(row["volume_mm3"]) for row in volumes if row["name"] == "Brain")
    assert brain_mm3 == pytest.approx(published_brain_mm3(data / "eval/mebrains"), rel=0.02)
