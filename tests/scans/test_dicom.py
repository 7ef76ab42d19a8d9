import io
import shutil
import sys

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine
from PIL import Image
from pydicom import Dataset, dcmread
from pydicom.dataset import FileMetaDataset
from pydicom.encaps import encapsulate
from pydicom.uid import (
    MPEG2MPML,
    EnhancedMRImageStorage,
    ExplicitVRLittleEndian,
    JPEG2000Lossless,
    MRImageStorage,
)

from PREEMACS import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.scans.dicom import is_dicom
from PREEMACS.scans.reading import checked_voxels, read_scans
from PREEMACS.scans.scan_files import runs_in

SCAN = Volume(
    np.random.default_rng(0).integers(1, 200, (16, 18, 12)).astype("u2"),
    np.array([[0, 0, 0.7, 4], [-0.5, 0, 0, -3], [0, -0.6, 0, 9], [0, 0, 0, 1]]),
)


def write_series(folder, number=1, slice_mm=0.7, **tags):
    in_lps = np.diag([-1, -1, 1, 1]) @ SCAN.affine @ np.diag([1, 1, slice_mm / 0.7, 1])
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(SCAN.shape[2]):
        image = Dataset()
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        image.set_pixel_data(np.ascontiguousarray(SCAN.data[..., index].T), "MONOCHROME2", 16)
        image.SOPClassUID, image.Modality = MRImageStorage, "MR"
        image.ImageType = ["ORIGINAL", "PRIMARY", "M"]
        image.StudyInstanceUID, image.SeriesInstanceUID = "2.25.1", f"2.25.1{number}"
        image.SeriesNumber, image.SeriesDescription, image.InstanceNumber = number, "mprage", index + 1
        image.PixelSpacing, image.SliceThickness = [0.6, 0.5], slice_mm
        image.ImageOrientationPatient = (in_lps[:3, :2] / SCAN.spacing_mm[:2]).T.ravel().tolist()
        image.ImagePositionPatient = apply_affine(in_lps, [0, 0, index]).round(4).tolist()
        image.update(tags)
        image.save_as(folder / f"IM{number}{index:03}", enforce_file_format=True)
    return folder


def compressed(folder, syntax=JPEG2000Lossless):
    """Encode the slices as JPEG 2000, under the name of any transfer syntax."""
    for path in folder.iterdir():
        image, stream = dcmread(path), io.BytesIO()
        Image.fromarray(image.pixel_array).save(stream, "JPEG2000", no_jp2=True)
        image.PixelData, image.file_meta.TransferSyntaxUID = encapsulate([stream.getvalue()]), syntax
        image["PixelData"].VR = "OB"
        image.save_as(path)
    return folder


def item(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return [dataset]


def assert_is_the_scan(path):
    (scan,) = read_scans([path])
    assert scan.volume.sample(SCAN.points_mm()) == pytest.approx(SCAN.data, abs=0.01)


def test_each_series_is_a_run_with_every_voxel_in_its_place(tmp_path):
    for number in (1, 2):
        write_series(tmp_path / "l'été" / f"run {number}", number)
    scans = read_scans([tmp_path / "l'été"])
    assert len(scans) == 2
    for scan in scans:
        assert scan.volume.sample(SCAN.points_mm()) == pytest.approx(SCAN.data, abs=0.01)


@pytest.mark.parametrize(
    "tag", [{"SeriesDescription": "t2"}, {"EchoTime": 90}, {"StudyInstanceUID": "2.25.2"}]
)
def test_two_sequences_or_visits_are_never_averaged(tmp_path, tag):
    write_series(write_series(tmp_path), 2, **tag)
    with pytest.raises(InputError, match=f"differ in {next(iter(tag))}"):
        read_scans([tmp_path])


@pytest.mark.parametrize("fault", ["missing", "cut short", "last cut short", "last empty"])
def test_a_series_that_is_not_whole_is_refused(tmp_path, fault):
    path = write_series(tmp_path) / ("IM1011" if "last" in fault else "IM1005")
    path.unlink() if fault == "missing" else path.write_bytes(
        path.read_bytes()[: 0 if "empty" in fault else -200]
    )
    with pytest.raises(InputError, match="not a whole 3-D DICOM series"):
        read_scans([tmp_path])


@pytest.mark.parametrize("module", ["dcm2niix", "pydicom"])
def test_without_the_extra_the_refusal_says_how_to_get_it(tmp_path, monkeypatch, module):
    write_series(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install.*\[dicom\]"):
        read_scans([tmp_path])


@pytest.mark.parametrize("key", ["RepetitionTime", "EchoTime", "InversionTime", "FlipAngle"])
@pytest.mark.parametrize("given", ["one folder", "a folder each"])
def test_series_with_other_settings_are_left_out_and_named(tmp_path, key, given):
    folders = [
        write_series(tmp_path / f"s{n}", n, **{key: value}) for n, value in ((1, 8), (2, 12), (10, 12))
    ]
    runs = runs_in([tmp_path] if given == "one folder" else folders, "t1w")
    first, _ = read_scans(runs.files)
    (note,) = (*runs.left_out, *first.warnings)
    assert "1 is left out" in note and key in note


def test_the_corrected_copy_of_a_series_is_used(tmp_path):
    write_series(tmp_path, 1, SeriesDescription="mprage_ND", ImageType=["ORIGINAL", "PRIMARY", "M", "ND"])
    assert_is_the_scan(write_series(tmp_path, 2, ImageType=["ORIGINAL", "PRIMARY", "M", "DIS3D"]))
    assert "series 1 is left out, and series 2 is used" in read_scans([tmp_path])[0].warnings[0]


@pytest.mark.parametrize("start", ["implicit data", "explicit data", "meta group", "DICM"])
def test_files_without_a_preamble_are_read_and_a_stray_region_is_named(tmp_path, start):
    for path in list(write_series(tmp_path).iterdir()):
        if "data" in start:
            Dataset(dcmread(path)).save_as(path, implicit_vr="implicit" in start, little_endian=True)
        else:
            path.write_bytes(path.read_bytes()[128 if start == "DICM" else 132 :])
        assert path.read_bytes()[128:132] != b"DICM"
    nb.save(nb.Nifti1Image((SCAN.data > 99).astype("u1"), SCAN.affine), tmp_path / "drawn.nii.gz")
    assert_is_the_scan(tmp_path)
    assert runs_in([tmp_path], "t1w").left_out[0].startswith("drawn.nii.gz is left out")


def test_raw_voxels_that_begin_like_dicom_are_not_taken_for_it(tmp_path):
    np.array([8, 5, 0, 0] * 200, "<i2").tofile(tmp_path / "scan.img")
    assert not is_dicom(tmp_path / "scan.img")


def test_a_conversion_beside_its_dicom_files_is_used_and_they_are_named(tmp_path):
    SCAN.save(write_series(tmp_path) / "mprage.nii")
    runs = runs_in([tmp_path], "t1w")
    assert runs.files == (tmp_path / "mprage.nii",)
    assert runs.left_out[0].startswith("The DICOM files in")


def test_jpeg_2000_is_read(tmp_path):
    assert_is_the_scan(compressed(write_series(tmp_path)))


def test_a_failure_of_dcm2niix_shows_its_reason(tmp_path):
    compressed(write_series(tmp_path / "video"), MPEG2MPML)
    with pytest.raises(
        InputError, match=f"could not be converted.*Unsupported transfer syntax '{MPEG2MPML}'"
    ):
        read_scans([tmp_path])
    assert_is_the_scan(write_series(tmp_path, 2))
    assert "cannot be decoded are left out" in read_scans([tmp_path])[0].warnings[0]


def write_enhanced(path, slices):
    image = slices[0]
    image.SharedFunctionalGroupsSequence = item(
        PixelMeasuresSequence=item(PixelSpacing=image.PixelSpacing, SliceThickness=image.SliceThickness),
        PlaneOrientationSequence=item(ImageOrientationPatient=image.ImageOrientationPatient),
    )
    image.PerFrameFunctionalGroupsSequence = [
        item(
            FrameContentSequence=item(StackID="1", InStackPositionNumber=n, DimensionIndexValues=[1, n]),
            PlanePositionSequence=item(ImagePositionPatient=one.ImagePositionPatient),
        )[0]
        for n, one in enumerate(slices, 1)
    ]
    del image.PixelSpacing, image.SliceThickness, image.ImageOrientationPatient, image.ImagePositionPatient
    image.set_pixel_data(np.array([one.pixel_array for one in slices]), "MONOCHROME2", 16)
    image.SOPClassUID = EnhancedMRImageStorage
    path.parent.mkdir()
    image.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize("given", ["file", "folder"])
def test_an_enhanced_multi_frame_file_is_read(tmp_path, given):
    slices = [dcmread(path) for path in sorted(write_series(tmp_path / "classic").iterdir())]
    path = write_enhanced(tmp_path / "enhanced/IM1", slices)
    assert_is_the_scan(path if given == "file" else path.parent)


@pytest.mark.parametrize("slice_mm", [0.05, 0.15, 0.7])
@pytest.mark.parametrize("lost", [[1], [5], [10], [4, 5, 6]])
@pytest.mark.parametrize("is_enhanced", [False, True])
def test_missing_slices_are_refused_however_thin(tmp_path, slice_mm, lost, is_enhanced):
    files = sorted(write_series(path := tmp_path / "classic", slice_mm=slice_mm).iterdir())
    for index in lost:
        files[index].unlink()
    if is_enhanced:
        path = write_enhanced(tmp_path / "enhanced/IM1", [dcmread(one) for one in files if one.exists()])
    with pytest.raises(InputError, match=f"not a whole 3-D DICOM series .its slices lie from {slice_mm}"):
        checked_voxels(path)


def test_a_series_that_lacks_every_other_slice_is_refused(tmp_path):
    for number, path in enumerate(sorted(write_series(tmp_path, SliceThickness=0.35).iterdir())):
        image = dcmread(path)
        image.InstanceNumber = 2 * number + 1
        image.save_as(path)
    with pytest.raises(InputError, match=r"slices of 0\.35 mm lie 0\.7 mm apart"):
        read_scans([tmp_path])


@pytest.mark.parametrize("slice_mm", [0.05, 0.15625])
def test_a_whole_series_of_thin_slices_with_rounded_places_and_a_copied_file_is_read(tmp_path, slice_mm):
    for path in list(write_series(tmp_path, slice_mm=slice_mm).iterdir()):
        image = dcmread(path)
        image.ImagePositionPatient = np.round(image.ImagePositionPatient, 2).tolist()
        image.save_as(path)
    shutil.copy(tmp_path / "IM1003", tmp_path / "IM1003 (copy)")
    (scan,) = read_scans([tmp_path])
    assert np.array_equal(np.sort(scan.volume.data, None), np.sort(SCAN.data, None))


def test_slices_with_gaps_between_them_are_read(tmp_path):
    assert_is_the_scan(write_series(tmp_path, SliceThickness=0.3))


@pytest.mark.parametrize("depth", [6, 15])
def test_a_series_is_found_at_any_depth_but_not_in_a_hidden_folder(tmp_path, depth):
    write_series(tmp_path.joinpath(*["level"] * depth))
    write_series(tmp_path / ".trash", 2)
    assert_is_the_scan(tmp_path)


@pytest.mark.parametrize(
    "tags",
    [
        {"ContrastBolusAgent": "Gadovist"},
        {"ContrastBolusIngredient": "GADOLINIUM"},
        {"ContrastBolusVolume": 1.5},
        {"ContrastBolusAgentSequence": item(CodeMeaning="Gadoteridol")},
        {"SeriesDescription": "mprage +C"},
        {"SeriesDescription": "MPRAGE_post_MION"},
    ],
)
@pytest.mark.parametrize("given", ["one folder", "a folder each"])
def test_the_series_before_a_contrast_agent_is_taken(tmp_path, tags, given):
    folders = [write_series(tmp_path / "s1", 1, slice_mm=0.3, **tags)]
    folders += [write_series(tmp_path / "s2", 2, ContrastBolusAgent="NONE", ContrastBolusVolume=0)]
    runs = runs_in([tmp_path] if given == "one folder" else folders, "t1w")
    (scan,) = read_scans(runs.files)
    assert_is_the_scan(scan.path)
    assert "differ in contrast agent" in (*runs.left_out, *scan.warnings)[0]


def test_folders_of_two_animals_are_refused(tmp_path):
    with pytest.raises(InputError, match="differ in PatientID"):
        runs_in([write_series(tmp_path / name, PatientID=name) for name in "ab"], "t1w")


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"Rows": 1700, "Columns": 1700, "NumberOfFrames": 1700}, "claims 1700 x 1700 x 1700"),
        ({"Rows": 60_000, "Columns": 60_000}, "the limit is 400 million"),
        ({"NumberOfFrames": 30_000}, "more than 25,000"),
    ],
)
def test_a_huge_claim_is_refused_before_any_conversion(tmp_path, monkeypatch, tags, cause):
    monkeypatch.delattr("subprocess.run")
    with pytest.raises(InputError, match=cause):
        read_scans([write_series(tmp_path, **tags)])
