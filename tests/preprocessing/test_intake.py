"""Scans as users bring them. Most are made from the real animal, and must give its mask again."""

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import from_matvec
from nibabel.orientations import axcodes2ornt
from scipy.spatial.transform import Rotation

from PREEMACS import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.header_fixes import SPHINX
from PREEMACS.preprocessing.intake import take_in
from PREEMACS.preprocessing.pose import QUARTER_TURNS
from PREEMACS.scans.corrections import Corrections
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.artefacts import with_motion, with_rician_noise

MODEL = MaskModel()


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


@pytest.fixture(scope="module")
def head(inb_scans):
    return read_scans(inb_scans[:1])[0].volume


@pytest.fixture(scope="module")
def clean(inb_scans, head, template):
    found = take_in(read_scans(inb_scans[:1]), [], None, Corrections(), template, MODEL)
    assert found.warnings == []
    return head.like(found.first.outline.mask_on(head))


@pytest.fixture
def take(template, tmp_path):
    def intake(*runs, **corrections):
        for number, run in enumerate(runs, 1):
            run.save(tmp_path / f"run-{number}.nii")
        return take_in(read_scans([tmp_path]), [], None, Corrections.checked(**corrections), template, MODEL)

    return intake


@pytest.fixture
def is_same(clean, dice):
    """`placed` takes the clean scan's millimetres to those of the awkward one's header."""

    def check(found, placed=None):
        to_run = found.first.scan.header_fix @ (np.eye(4) if placed is None else placed)
        assert dice(found.first.outline.mask_on(clean.moved(to_run)), clean.data) >= 0.99
        return True

    return check


@pytest.mark.parametrize("number", [7, *slow(*range(7), *range(8, 24))])
def test_any_quarter_turn_with_a_tilt_and_a_far_origin_is_undone(head, take, is_same, number):
    axis = Rotation.random(random_state=number).apply([0, 0, 1])
    tilt = from_matvec(Rotation.from_rotvec(np.radians(30) * axis).as_matrix())
    wrong = from_matvec(QUARTER_TURNS[number], [400, -250, 900])
    tilted = head.moved(tilt)
    found = take(tilted.resampled(Volume.box(tilted.corners_mm(), 0.5), order=3).moved(wrong))
    assert is_same(found, wrong @ tilt)
    assert np.array_equal((found.uprighting @ wrong)[:3, :3], np.eye(3))


def test_another_storage_order_and_an_oblique_header_change_nothing(head, take, is_same):
    oblique = from_matvec(Rotation.from_euler("xyz", [14, -9, 6], degrees=True).as_matrix())
    image = nb.Nifti1Image(head.data, oblique @ head.affine).as_reoriented(axcodes2ornt("LIA"))
    found = take(Volume(image.get_fdata(dtype="f4"), image.affine))
    assert is_same(found, oblique)
    assert np.array_equal(found.uprighting, np.eye(4))


@pytest.mark.parametrize("given", [{"sphinx": True}, *slow({"orientation": "ras"})])
def test_a_given_pose_is_used(head, take, is_same, given):
    found = take(head.moved(SPHINX), **given)
    assert is_same(found, SPHINX)
    assert np.allclose(found.uprighting @ found.first.scan.volume.affine, head.affine, atol=1e-4)


def test_a_given_pose_that_is_plainly_wrong_is_refused(head, take):
    with pytest.raises(InputError, match="does not lie as given, since its axes point to RAS"):
        take(head, sphinx=True)


@pytest.mark.parametrize("flip_lr", [True, *slow(False)])
def test_left_and_right_are_swapped_only_on_request(head, take, is_same, flip_lr):
    mirror = np.diag([-1, 1, 1, 1])
    found = take(head.moved(mirror), flip_lr=flip_lr)
    assert is_same(found, mirror)
    assert np.array_equal(found.uprighting @ found.first.scan.header_fix, mirror if flip_lr else np.eye(4))


def test_an_orientation_never_mirrors_unasked(head, take):
    with pytest.raises(InputError, match=r"swaps the left and right.*give RAS, or add --flip-lr"):
        take(head, orientation="LAS")


@pytest.mark.parametrize("factor", [2, *slow(1000, 0.001)])
def test_a_false_voxel_size_is_stopped_with_the_likely_one(head, take, factor):
    with pytest.raises(
        InputError, match=r"run-1.nii.* about 0.[67]\d? x 0.[45]\d? x 0.[45]\d? mm.*--voxel-size"
    ):
        take(head.moved(np.diag([factor] * 3 + [1])))


def test_the_true_voxel_size_can_be_given(head, take, is_same):
    faked = np.diag([*1 / head.spacing_mm, 1])
    assert is_same(take(head.moved(faked), voxel_size=head.spacing_mm), faked)


def test_values_that_are_not_signal_change_nothing(head, take, is_same):
    data, rng = head.data.copy(), np.random.default_rng(0)
    for value in (np.nan, np.inf, -np.inf, -500, 1e7):
        data.flat[rng.integers(data.size, size=300)] = value
    data[4:9, 80:88, 110:118] = 30 * head.data.max()  # a marker
    assert is_same(take(head.like(data)))


@pytest.mark.parametrize("fault", ["Whole head and neck", *slow("Head post", "Bias of 4 to 1")])
def test_what_lies_around_the_brain_changes_nothing(head, clean, take, is_same, fault):
    from heads import FAULTS, Head

    assert is_same(take(FAULTS[fault](Head(head, clean), np.random.default_rng(0)).image))


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a known fault: the Dice is 0.975")
def test_a_noisy_mp2rage_background_changes_nothing(head, clean, take, is_same):
    from heads import Head, mp2rage

    assert is_same(take(mp2rage(Head(head, clean), np.random.default_rng(0)).image))


def test_commissures_crop_and_must_lie_in_the_scan(head, take, is_same):
    assert is_same(take(head, commissures=[47, 105, 60, 47, 79, 60]))
    with pytest.raises(InputError, match="are not the commissures"):
        take(head, commissures=[47, 405, 60, 47, 379, 60])


def test_a_tight_crop_changes_nothing(head, clean, take, is_same):
    found = take(head.cropped(clean.data, margin_mm=0))
    assert is_same(found)
    assert found.warnings == []


@pytest.mark.slow
def test_a_brain_of_another_primates_size_may_be_of_another_species(head, take, data):
    with pytest.raises(InputError, match=r"1\.[56]\d? times the usual length. It may be of another species"):
        take(head.moved(np.diag([1.6] * 3 + [1])))
    with pytest.raises(InputError, match="another species, such as a marmoset"):
        take(read_scans([data / "eval/marmoset/T1w.nii.gz"])[0].volume)


def test_a_run_ruined_by_motion_is_left_out_even_if_it_comes_first(head, take):
    rng, level = np.random.default_rng(0), np.percentile(head.data, 70)
    moved = head.like(with_motion(head.data, 5, rng).astype("f4"))
    noisier = head.like(with_rician_noise(head.data, 0.08 * level, rng))
    found = take(moved, head, noisier.resampled(head.empty_grid(0.8)))
    assert [run.scan.name for run in found.t1] == ["run-2.nii", "run-3.nii"]
    (warning,) = found.warnings
    assert "run-1.nii is much less clear" in warning


@pytest.mark.parametrize(
    ("t1", "t2", "contrast"),
    [
        ("inb/T2w", "inb/T1w", "T1w"),
        ("inb/T1w", "inb/T1w", "T2w"),
        ("awkward/ex_vivo_inverted_contrast", None, "T1w"),
        ("awkward/stripped_T2w", None, "T1w"),
        ("awkward/rhesus_slab_wrong_axes_T2w", None, "T1w"),
    ],
)
def test_a_brain_of_the_wrong_contrast_is_found_and_refused_for_it(data, template, t1, t2, contrast):
    scans = [read_scans([data / f"eval/{name}.nii.gz"]) if name else [] for name in (t1, t2)]
    with pytest.raises(InputError, match=f"does not have {contrast} contrast"):
        take_in(*scans, None, Corrections(), template, MODEL)
