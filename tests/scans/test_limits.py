import gzip
import struct
import tracemalloc
import zlib

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError
from PREEMACS.formats.headers import open_image
from PREEMACS.formats.integrity import is_broken
from PREEMACS.image.volume import Volume
from PREEMACS.scans.damage_files import read_outline
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import read_scans, read_volumes

NAMES = ["a.nii", "a.nii.gz", "a.hdr", "a.mgh", "a.mgz", "a.nrrd", "a.nhdr", "a.mha", "a.mhd"]
READERS = [
    lambda path: read_scans([path]),
    Mask.read,
    read_outline,
    lambda path: open_image(path, None, False),
]
VOXELS = np.random.default_rng(0).integers(1, 200, (10, 11, 12)).astype("f4")


def claiming(path, shape, voxels=bytes(64)):
    """Write a header that claims a shape of 32-bit floats, with only a few of them."""
    sizes, is_detached = " ".join(map(str, shape)), path.suffix in (".hdr", ".nhdr", ".mhd")
    if path.suffix in (".nrrd", ".nhdr"):
        text = (
            f"NRRD0004\ntype: float\ndimension: {len(shape)}\nsizes: {sizes}\nendian: little\nencoding: raw\n"
        )
        header = (text + "data file: a.img\n" * is_detached + "\n").encode()
    elif path.suffix in (".mha", ".mhd"):
        text = f"NDims = {len(shape)}\nDimSize = {sizes}\nElementType = MET_FLOAT\nElementDataFile = "
        header = (text + ("a.img\n" if is_detached else "LOCAL\n")).encode()
    elif path.suffix in (".mgh", ".mgz"):
        header = struct.pack(">7i", 1, *(*shape, 1)[:4], 3, 0).ljust(284, b"\0")
    else:
        fields = (nb.nifti1.Nifti1PairHeader if is_detached else nb.Nifti1Header)()
        fields.set_data_shape(shape)
        header = fields.binaryblock + bytes(4)
    if is_detached:
        path.with_suffix(".img").write_bytes(voxels)
    content = header if is_detached else header + voxels
    path.write_bytes(gzip.compress(content) if path.suffix.endswith("z") else content)
    return path


def peak_megabytes_of_refusal(read, path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause) as refusal:
            read(path)
        assert str(path) in str(refusal.value)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:unclosed file.*mgh")  # nibabel leaves that to the garbage collector
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((1700, 1700, 1700), "1700 x 1700 x 1700 voxels, and the limit is 400 million"),
        ((16, 16, 16, 30_000), "30,?000 volumes"),
        ((700, 700, 700), "cannot be read, since its header claims"),
    ],
)
def test_every_reader_refuses_a_false_or_huge_claim_from_the_header(tmp_path, name, shape, cause):
    path = claiming(tmp_path / name, shape)
    assert max(peak_megabytes_of_refusal(read, path, cause) for read in READERS) < 50


def test_a_whole_gzip_file_with_too_few_voxels_is_refused_before_room_is_made_for_them(tmp_path):
    path = claiming(tmp_path / "a.nii.gz", (400, 400, 400), np.random.default_rng(0).bytes(10**6))
    assert peak_megabytes_of_refusal(read_volumes, path, "holds at most 1,000,352") < 50


PACKED_HEADERS = {
    "a.nrrd": "NRRD0004\ntype: double\ndimension: 3\nsizes: {}\nendian: little\nencoding: gzip\n\n",
    "a.mha": "NDims = 3\nDimSize = {}\nElementType = MET_DOUBLE\nBinaryData = True\nCompressedData = True\n"
    "CompressedDataSize = {}\nElementDataFile = LOCAL\n",
}


@pytest.mark.parametrize("name", PACKED_HEADERS)
def test_a_packed_file_is_read_only_if_it_holds_every_voxel(tmp_path, name):
    packed = (gzip.compress if name == "a.nrrd" else zlib.compress)(VOXELS.T.astype("<f8").tobytes())
    (path := tmp_path / name).write_bytes(
        PACKED_HEADERS[name].format("10 11 12", len(packed)).encode() + packed
    )
    assert np.array_equal(read_volumes(path)[0].data, VOXELS)
    path.write_bytes(PACKED_HEADERS[name].format("10 11 13", len(packed)).encode() + packed)
    with pytest.raises(InputError, match="claims 11,440 bytes and it holds at most 10,560"):
        read_volumes(path)


def test_a_packed_metaimage_that_itk_would_misread_is_refused(tmp_path):
    header = PACKED_HEADERS["a.mha"].replace("CompressedDataSize = {}\n", "").format("10 11 12")
    (tmp_path / "a.mha").write_bytes(header.encode() + zlib.compress(VOXELS.T.astype("<f8").tobytes()))
    with pytest.raises(InputError, match="lacks CompressedDataSize"):
        read_volumes(tmp_path / "a.mha")


def test_a_nrrd_of_numbers_in_text_is_read(tmp_path):
    header = "NRRD0004\ntype: double\ndimension: 3\nsizes: 10 11 12\nencoding: ascii\n\n"
    (tmp_path / "a.nrrd").write_text(header + " ".join(f"{value:g}" for value in VOXELS.T.ravel()))
    assert np.array_equal(read_volumes(tmp_path / "a.nrrd")[0].data, VOXELS)


def test_a_stored_file_that_was_swapped_for_a_false_one_is_refused(tmp_path):
    path = claiming(tmp_path / "a.nii.gz", (1700, 1700, 1700))
    assert not is_broken(path)
    assert peak_megabytes_of_refusal(Volume.load, path, "its header claims") < 50


def placed(path, sizes_mm, offset_mm=0):
    nb.save(nb.Nifti1Image(VOXELS, from_matvec(np.diag(sizes_mm), [offset_mm, 0, 0])), path)
    return path


@pytest.mark.parametrize(
    ("sizes_mm", "offset_mm", "cause"),
    [
        ([1e-9] * 3, 0, "voxel size of 1e-09"),
        ([1e6] * 3, 0, r"voxel size of 1e\+06"),
        ([0.5, 0.5, 5000], 0, "no usable voxel size"),
        ([0.5, 0.5, 0.5], 1e20, "from its origin"),
    ],
)
def test_absurd_voxels_are_refused(tmp_path, sizes_mm, offset_mm, cause):
    path = placed(tmp_path / "a.nii", sizes_mm, offset_mm)
    for read in READERS:
        with pytest.raises(InputError, match=cause):
            read(path)


@pytest.mark.parametrize("sizes_mm", [[5e-5] * 3, [500.0, 500, 2000], [0.05, 0.05, 3]])
def test_undeclared_units_and_thick_slices_are_left_to_the_search_for_the_brain(tmp_path, sizes_mm):
    (scan,) = read_scans([placed(tmp_path / "a.nii", sizes_mm, offset_mm=1e5)])
    assert scan.volume.spacing_mm == pytest.approx(sizes_mm)


def test_a_long_series_and_a_nearly_empty_mask_are_read(tmp_path):
    nb.save(nb.Nifti1Image(np.ones((2, 2, 2, 10_000), "u1"), np.eye(4)), tmp_path / "bold.nii.gz")
    assert open_image(tmp_path / "bold.nii.gz", is_anatomical=False).shape[3] == 10_000
    (tmp_path / "a.nii.gz").write_bytes(
        gzip.compress(claiming(tmp_path / "a.nii", (200,) * 3, bytes(32 * 10**6)).read_bytes())
    )
    assert read_volumes(tmp_path / "a.nii.gz")[0].shape == (200, 200, 200)
