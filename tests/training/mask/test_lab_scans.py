import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.training.mask.lab_scans import read_lab_scans


@pytest.fixture
def mask(radii):
    """Off centre, so that a flip shows."""
    return radii.like(np.roll(radii.data < 9, (3, 2, 1), (0, 1, 2)))


@pytest.fixture
def scan(mask):
    return mask.like((100 * mask.data + 30 * np.random.default_rng(0).random(mask.shape)).astype("f4"))


@pytest.mark.parametrize(
    ("scan_name", "mask_name"),
    [
        ("a.nii", "a_mask.nii.gz"),
        ("a.1.nii.gz", "a.1-brainmask.nii"),
        ("sub-01_T1w.nii.gz", "sub-01_desc-brain_mask.nii.gz"),
        ("sub-01_desc-preproc_T1w.nii.gz", "sub-01_desc-brain_mask.nii.gz"),
        ("sub-01_T1w.nii.gz", "sub-01_space-orig_desc-brain_mask.nii.gz"),
        ("sub-01_T2w.nii.gz", "sub-01_T2w_brain_mask.nii.gz"),
    ],
)
def test_a_mask_finds_its_scan(scan, mask, tmp_path, scan_name, mask_name):
    for volume, name in ((scan, scan_name), (mask, mask_name), (scan, "z.nii")):
        volume.save(tmp_path / name)
    found = [(case.path, case.mask_path) for case in read_lab_scans(tmp_path)]
    assert found == [(tmp_path / scan_name, tmp_path / mask_name), (tmp_path / "z.nii", None)]


def test_a_mask_in_another_storage_order_is_read_in_place(scan, mask, tmp_path):
    scan.save(tmp_path / "a.nii")
    image = nb.Nifti1Image(255 * mask.data.astype("u1"), mask.affine)
    image.as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename(tmp_path / "a_mask.nii")
    assert np.array_equal(read_lab_scans(tmp_path)[0].mask(scan).data, mask.data)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("shifted", r"a_mask\.nii .* is not on the grid of .*a\.nii"),
        ("cropped", r"a_mask\.nii .* is not on the grid of .*a\.nii"),
        ("inverted", r"a_mask\.nii does not lie on a brain in .*a\.nii"),
        ("another animal's", r"a_mask\.nii does not lie on a brain in .*a\.nii"),
        ("empty", r"a_mask\.nii"),
        ("a scan", r"a_mask\.nii holds many values"),
    ],
)
def test_a_mask_that_does_not_fit_is_refused_by_name(scan, mask, tmp_path, fault, message):
    scan.save(tmp_path / "a.nii")
    {
        "shifted": mask.moved(from_matvec(np.eye(3), [0, 2, 0])),
        "cropped": Volume(mask.data[:-4], mask.affine),
        "inverted": mask.like(~mask.data),
        "another animal's": mask.like(np.roll(mask.data, 3, 1)),
        "empty": mask.like(np.zeros(mask.shape, bool)),
        "a scan": scan,
    }[fault].save(tmp_path / "a_mask.nii")
    with pytest.raises(InputError, match=message):
        read_lab_scans(tmp_path)


@pytest.mark.parametrize(
    ("scans", "masks", "message"),
    [
        (["a"], ["b_mask"], r"b_mask\.nii has no scan"),
        (["a"], ["a_mask", "a_brainmask"], r"both masks of a\.nii"),
        (["a_T1w", "a_T2w"], ["a_mask"], r"a_T1w\.nii or a_T2w\.nii"),
        (["a"], ["a_label"], r"a_label\.nii looks like a mask"),
    ],
)
def test_names_that_do_not_pair_are_refused(scan, mask, tmp_path, scans, masks, message):
    for name in scans + masks:
        (scan if name in scans else mask).save(tmp_path / f"{name}.nii")
    with pytest.raises(InputError, match=message):
        read_lab_scans(tmp_path)


def test_every_label_of_a_mask_is_brain(scan, mask, tmp_path):
    scan.save(tmp_path / "a.nii")
    mask.like((mask.data * np.where(scan.data > 110, 3, 1)).astype("u1")).save(tmp_path / "a_mask.nii")
    assert np.array_equal(read_lab_scans(tmp_path)[0].mask(scan).data, mask.data)


def test_masks_in_a_subfolder_are_not_passed_over(scan, mask, tmp_path):
    scan.save(tmp_path / "a.nii")
    mask.save(tmp_path / "masks/a_mask.nii")
    with pytest.raises(InputError, match=r"a_mask\.nii is in a subfolder"):
        read_lab_scans(tmp_path)


def test_the_command_refuses_before_it_trains(scan, mask, preemacs, tmp_path):
    scan.save(tmp_path / "scans/a.nii")
    mask.save(tmp_path / "scans/b_mask.nii")
    folders = ["--out", tmp_path / "model", "--work-dir", tmp_path / "work"]
    result = preemacs("train", "mask", tmp_path / "scans", "--init", "shipped", *folders)
    assert (result.returncode, "b_mask.nii has no scan" in result.stderr) == (2, True)
    assert not list(tmp_path.rglob("*.npz"))
