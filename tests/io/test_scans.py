import nibabel as nb
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.io.scans import read_scans

AFFINE = np.array([[-0.5, 0, 0, 4], [0, 0, 0.6, -3], [0, -0.7, 0, 9], [0, 0, 0, 1]])
VOXELS = np.random.default_rng(0).integers(1, 200, (10, 11, 12)).astype("f4")


def saved(path, data=VOXELS, kind=nb.Nifti1Image):
    nb.save(kind(data, AFFINE), path)
    return path


@pytest.mark.parametrize("name", ["a.nii", "é 'b'.nii.gz", "C.NII.GZ", "d.mgz", "e.hdr"])
def test_every_format_gives_the_same_volume(tmp_path, name):
    saved(tmp_path / name)
    (scan,) = read_scans([tmp_path])
    assert np.array_equal(scan.volume.data, VOXELS)
    assert np.allclose(scan.volume.affine, AFFINE, atol=1e-5)


@pytest.mark.parametrize("count", [1, 3])
def test_a_fourth_axis_holds_runs(tmp_path, count):
    scans = read_scans([saved(tmp_path / "a.nii", VOXELS[..., None] + np.arange(count, dtype="f4"))])
    assert [scan.volume.data[0, 0, 0] - VOXELS[0, 0, 0] for scan in scans] == list(range(count))


def test_values_that_are_not_signal_become_zero(tmp_path):
    data = VOXELS.copy()
    data[0, 0, :4] = np.nan, np.inf, -np.inf, -5
    assert read_scans([saved(tmp_path / "a.nii", data)])[0].volume.data[0, 0, :4].tolist() == [0] * 4


def test_metres_are_converted_and_the_mask_keeps_them(tmp_path):
    image = nb.Nifti1Image(VOXELS, np.diag([0.0005] * 3 + [1]))
    image.header.set_xyzt_units("meter")
    nb.save(image, tmp_path / "a.nii")
    (scan,) = read_scans([tmp_path / "a.nii"])
    assert scan.volume.spacing_mm == pytest.approx(0.5)
    scan.save_mask(VOXELS > 100, tmp_path / "mask.nii")
    assert np.allclose(read_scans([tmp_path / "mask.nii"])[0].volume.affine, scan.volume.affine)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.symlink_to("absent"), "link to content"),
        (lambda path: path.mkdir(), "holds no NIfTI"),
        (lambda path: path.touch(), "cannot be read"),
        (lambda path: path.write_text("not a scan"), "cannot be read"),
        (lambda path: path.write_bytes(saved(path).read_bytes()[:900]), "cannot be read"),
        (lambda path: saved(path, VOXELS * 0), "blank"),
        (lambda path: saved(path, VOXELS[0]), "too few"),
        (lambda path: saved(path, np.ones((8, 8, 8, 180), "u1")), "180 volumes"),
    ],
)
def test_a_refusal_is_one_line_with_the_file_and_the_cause(tmp_path, make, cause):
    path = tmp_path / "scan.nii.gz"
    make(path)
    with pytest.raises(InputError, match=cause) as refusal:
        read_scans([path])
    assert str(path) in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_header_without_orientation_is_flagged(tmp_path):
    assert read_scans([saved(tmp_path / "a.nii")])[0].warnings == []
    (warning,) = read_scans([saved(tmp_path / "b.hdr", kind=nb.AnalyzeImage)])[0].warnings
    assert "left and right may be swapped" in warning


def test_a_path_that_cannot_be_opened_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be opened"):
        read_scans([saved(tmp_path / "a.nii") / "b.nii"])


def test_a_huge_scan_is_refused_from_its_header(tmp_path):
    header = nb.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(4))
    with pytest.raises(InputError, match="claims 2000 x 2000 x 2000"):
        read_scans([tmp_path / "a.nii"])
