"""Scans that converters garbled, and those of 3D Slicer and ITK-SNAP."""

import gzip

import ants
import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError
from PREEMACS.formats.ants_calls import to_ants
from PREEMACS.image.file_types import stored_parts
from PREEMACS.image.volume import Volume
from PREEMACS.scans.reading import read_scans

AFFINE = np.array([[-0.5, 0, 0, 4], [0, 0, 0.6, -3], [0, -0.7, 0, 9], [0, 0, 0, 1]])
VOXELS = np.random.default_rng(0).integers(1, 200, (10, 11, 12)).astype("u1")
NRRD = """NRRD0004
type: uchar
dimension: {}
space: right-anterior-superior
sizes: {}10 11 12
space directions: {}(-0.5,0,0) (0,0,-0.7) (0,0.6,0)
kinds: {}domain domain domain
encoding: gzip
space origin: (4,-3,9)

"""


def read(path, image=None):
    if image:
        nb.save(image, path)
    (scan,) = read_scans([path])
    return scan


@pytest.mark.parametrize(("bits", "kind"), [(8, "i1"), (12, "i2"), (16, "i2"), (16, "f4"), (32, "i4")])
@pytest.mark.parametrize("slope", [1, 0.37])
def test_wrapped_values_are_restored_with_a_warning(radii, tmp_path, bits, kind, slope):
    true = (0.8 * 2**bits * np.exp(-(radii.data.astype("f8") ** 2) / 200)).round()
    image = nb.Nifti1Image(((true + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)).astype(kind), AFFINE)
    image.header.set_slope_inter(slope, 0)
    scan = read(tmp_path / "a.nii", image)
    assert np.allclose(scan.volume.data, slope * true, rtol=1e-5)
    assert "wrapped around" in scan.warnings[-1]


def test_padding_with_the_lowest_integer_has_not_wrapped(tmp_path):
    brain = VOXELS.astype("i2") * 164
    scan = read(tmp_path / "a.nii", nb.Nifti1Image(np.pad(brain, 4, constant_values=-32768), AFFINE))
    assert np.array_equal(scan.volume.data, np.pad(brain, 4))


def test_a_scan_that_fills_the_signed_range_has_not_wrapped(radii, tmp_path):
    values = (32000 * np.cos(radii.data / 4)).astype("i2")
    scan = read(tmp_path / "a.nii", nb.Nifti1Image(values, AFFINE))
    assert np.corrcoef(scan.volume.data.ravel(), values.ravel())[0, 1] > 0.999


def test_the_noise_of_a_signed_mp2rage_has_not_wrapped(radii, rng, tmp_path):
    uni = np.where(radii.data < 9, 1000, rng.integers(-2048, 2048, radii.shape)).astype("i2")
    assert not [
        text for text in read(tmp_path / "a.nii", nb.Nifti1Image(uni, AFFINE)).warnings if "wrap" in text
    ]


def coloured(kind, *channels):
    if kind == "vector":
        return nb.Nifti1Image(np.stack(channels, -1)[:, :, :, None], AFFINE)
    return nb.Nifti1Image(np.rec.fromarrays([*channels, VOXELS * 0][: len(kind)], names=list(kind)), AFFINE)


@pytest.mark.parametrize("kind", ["RGB", "RGBA", "vector"])
def test_grey_stored_as_colour_is_read_and_true_colour_is_refused(tmp_path, kind):
    path = tmp_path / "a.nii"
    assert np.array_equal(read(path, coloured(kind, VOXELS, VOXELS, VOXELS)).volume.data, VOXELS)
    with pytest.raises(InputError, match=r"a\.nii is a colour image"):
        read(path, coloured(kind, VOXELS, VOXELS // 2, VOXELS))


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "é 'b'.mha", "a.mhd", "C.NRRD", "D.MHD"])
def test_itks_formats_give_the_same_volume(tmp_path, name):
    ants.image_write(to_ants(Volume(VOXELS, AFFINE)), str(written := tmp_path / name.lower()))
    written.rename(tmp_path / name)
    scan = read(tmp_path)
    assert np.array_equal(scan.volume.data, VOXELS) and np.allclose(scan.volume.affine, AFFINE, atol=1e-5)
    assert (scan.warnings, set(stored_parts(scan.path))) == ([], set(tmp_path.iterdir()))


@pytest.mark.parametrize("channels", [1, 3])
def test_a_nrrd_in_ras_is_not_mirrored(tmp_path, channels):
    header = NRRD.format(4, "3 ", "none ", "RGB-color ") if channels == 3 else NRRD.format(3, "", "", "")
    (tmp_path / "a.nrrd").write_bytes(header.encode() + gzip.compress(VOXELS.T.repeat(channels).tobytes()))
    scan = read(tmp_path / "a.nrrd")
    assert np.array_equal(scan.volume.data, VOXELS) and np.allclose(scan.volume.affine, AFFINE)


def test_a_nrrd_without_orientation_is_flagged(tmp_path):
    header = b"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 10 11 12\nspacings: 0.5 0.5 0.5\nencoding: raw\n\n"
    (tmp_path / "a.nrrd").write_bytes(header + VOXELS.T.tobytes())
    scan = read(tmp_path / "a.nrrd")
    assert scan.volume.spacing_mm == pytest.approx(0.5) and "may be swapped" in scan.warnings[0]


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.mhd", "a.nhdr"])
def test_a_file_that_is_not_whole_is_refused_by_name(tmp_path, name):
    ants.image_write(to_ants(Volume(VOXELS, AFFINE)), str(path := tmp_path / name))
    data = stored_parts(path)[-1]
    data.write_bytes(data.read_bytes()[:-900])
    with pytest.raises(InputError, match=f"{name} cannot be read"):
        read(path)


@pytest.mark.parametrize("codes", [(1, 1), (2, 1), (1, 2), (2, 0), (0, 1), (0, 0)])
def test_ants_and_nibabel_both_put_the_mask_on_its_scan(tmp_path, codes):
    image = nb.Nifti1Image(VOXELS, None)
    image.set_qform(from_matvec(np.eye(3), [7, 0, 0]) @ AFFINE, codes[1])
    image.set_sform(AFFINE, codes[0])
    read(tmp_path / "a.nii", image).save_mask(VOXELS > 100, tmp_path / "mask.nii")
    paths = [str(tmp_path / name) for name in ("a.nii", "mask.nii")]
    assert ants.image_physical_space_consistency(*map(ants.image_read, paths))
    assert np.allclose(*(nb.load(path).affine for path in paths))
