import gzip

import nibabel as nb
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.scans.reading import read_scans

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


@pytest.mark.parametrize("kind", ["NIfTI-2", "big-endian", "scaled", "complex", "image of a pair"])
def test_every_encoding_gives_the_same_volume(tmp_path, kind):
    path = tmp_path / ("a.img" if kind == "image of a pair" else "a.nii")
    image = (nb.Nifti2Image if kind == "NIfTI-2" else nb.Nifti1Image)(VOXELS, AFFINE)
    if kind == "big-endian":
        image = nb.Nifti1Image(VOXELS, AFFINE, image.header.as_byteswapped(">"))
    if kind == "scaled":
        image.set_data_dtype("i2")
    if kind == "complex":
        image = nb.Nifti1Image((VOXELS * np.exp(1j * VOXELS)).astype("c8"), AFFINE)
    nb.save(image, path)
    (scan,) = read_scans([path])
    assert scan.volume.data == pytest.approx(VOXELS, abs=0.01)
    assert np.allclose(scan.volume.affine, AFFINE, atol=1e-5)


@pytest.mark.parametrize(
    ("sform_code", "qform_code", "shift_mm", "warning"),
    [
        (1, 1, 0, "disagree"),
        (1, 0, 0, "only its sform"),
        (0, 1, 7, "only its qform"),
        (0, 0, None, "no orient"),
    ],
)
def test_the_sform_wins_with_a_warning_and_a_lone_form_gets_its_twin(
    tmp_path, sform_code, qform_code, shift_mm, warning
):
    image = nb.Nifti1Image(VOXELS, None)
    image.set_qform(nb.affines.from_matvec(np.eye(3), [7, 0, 0]) @ AFFINE, qform_code)
    image.set_sform(AFFINE, sform_code)
    nb.save(image, tmp_path / "a.nii")
    (scan,) = read_scans([tmp_path / "a.nii"])
    assert warning in scan.warnings[0]
    if shift_mm is not None:
        assert scan.volume.affine[:3, 3] == pytest.approx(np.add(AFFINE[:3, 3], [shift_mm, 0, 0]))
    scan.save_mask(VOXELS > 100, tmp_path / "mask.nii")
    mask = nb.load(tmp_path / "mask.nii")
    assert np.allclose(mask.affine, scan.volume.affine, atol=1e-3)
    if sform_code != qform_code:
        assert mask.header["sform_code"] and mask.header["qform_code"]
        assert np.allclose(mask.get_sform(), mask.get_qform(), atol=1e-3)


def test_forms_that_disagree_on_left_and_right_are_named_so_and_the_sform_wins(tmp_path):
    image = nb.Nifti1Image(VOXELS, AFFINE)
    image.header.set_qform(np.diag([-1, 1, 1, 1]) @ AFFINE, 1)
    nb.save(image, tmp_path / "a.nii")
    (scan,) = read_scans([tmp_path / "a.nii"])
    assert np.allclose(scan.volume.affine, AFFINE) and "even on left and right" in scan.warnings[0]


@pytest.mark.parametrize("count", [1, 3])
def test_a_fourth_axis_holds_runs(tmp_path, count):
    scans = read_scans([saved(tmp_path / "a.nii", VOXELS[..., None] + np.arange(count, dtype="f4"))])
    assert [scan.volume.data[0, 0, 0] - VOXELS[0, 0, 0] for scan in scans] == list(range(count))


def test_values_that_are_not_signal_become_zero(tmp_path):
    data = VOXELS.copy()
    data[0, 0, :4] = np.nan, np.inf, -np.inf, -5
    assert read_scans([saved(tmp_path / "a.nii", data)])[0].volume.data[0, 0, :4].tolist() == [0] * 4


@pytest.mark.parametrize("fault", [np.nan, np.inf, -5])
def test_a_lone_fault_in_tissue_leaves_no_hole(tmp_path, fault):
    ramp = np.indices(VOXELS.shape).sum(0).astype("f4") + 1
    spoiled = ramp.copy()
    spoiled[4, 5, 6] = fault
    assert np.array_equal(read_scans([saved(tmp_path / "a.nii", spoiled)])[0].volume.data, ramp)


@pytest.mark.parametrize("fill", [-1024, 37.5, VOXELS[5, 5, 5]])
def test_a_constant_background_becomes_zero_and_equal_tissue_stays(tmp_path, fill):
    brain = np.pad(VOXELS, 1, constant_values=200)
    (scan,) = read_scans([saved(tmp_path / "a.nii", np.pad(brain, 4, constant_values=fill))])
    assert np.array_equal(scan.volume.data, np.pad(brain, 4))


def test_a_standardized_brain_keeps_its_dark_tissue_and_its_empty_background(tmp_path):
    brain = VOXELS.clip(20) - 20
    (scan,) = read_scans([saved(tmp_path / "a.nii", np.pad(brain - 80.5, 9))])
    assert np.array_equal(scan.volume.data, np.pad(brain, 9))


def test_negative_tissue_is_lifted_and_not_cut_off(tmp_path):
    uni = np.pad(VOXELS / 200, (0, 1))
    (scan,) = read_scans([saved(tmp_path / "a.nii", uni - 0.5)])
    assert scan.volume.data == pytest.approx(uni, abs=1e-6)
    assert "negative tissue" in scan.warnings[-1]


@pytest.mark.parametrize(("unit", "size"), [("meter", 0.0005), ("micron", 500)])
def test_declared_units_are_converted_and_the_mask_keeps_them(tmp_path, unit, size):
    image = nb.Nifti1Image(VOXELS, np.diag([size] * 3 + [1]))
    image.header.set_xyzt_units(unit)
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
        (lambda path: path.write_text("/annex/objects/MD5E-s1--0.nii.gz"), "link to content"),
        (lambda path: path.mkdir(), "holds no NIfTI, MGH or DICOM"),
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


def test_damage_that_only_the_checksum_shows_is_refused(tmp_path):
    content = bytearray(gzip.compress(saved(tmp_path / "a.nii").read_bytes(), compresslevel=0))
    content[2000] ^= 1
    (tmp_path / "b.nii.gz").write_bytes(content)
    with pytest.raises(InputError, match="CRC check failed"):
        read_scans([tmp_path / "b.nii.gz"])


def test_a_header_without_orientation_is_flagged(tmp_path):
    Volume(VOXELS, AFFINE).save(tmp_path / "a.nii")
    assert read_scans([tmp_path / "a.nii"])[0].warnings == []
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
