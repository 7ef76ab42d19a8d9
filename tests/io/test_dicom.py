import sys

import numpy as np
import pytest
from nibabel.affines import apply_affine
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage

from PREEMACS import InputError
from PREEMACS.io.scans import read_scans
from PREEMACS.io.volume import Volume

SCAN = Volume(
    np.random.default_rng(0).integers(1, 200, (16, 18, 12)).astype("u2"),
    np.array([[0, 0, 0.7, 4], [-0.5, 0, 0, -3], [0, -0.6, 0, 9], [0, 0, 0, 1]]),
)


def write_series(folder, number=1, **tags):
    in_lps = np.diag([-1, -1, 1, 1]) @ SCAN.affine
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
        image.PixelSpacing, image.SliceThickness = [0.6, 0.5], 0.7
        image.ImageOrientationPatient = (in_lps[:3, :2] / SCAN.spacing_mm[:2]).T.ravel().tolist()
        image.ImagePositionPatient = apply_affine(in_lps, [0, 0, index]).round(4).tolist()
        image.update(tags)
        image.save_as(folder / f"IM{number}{index:03}", enforce_file_format=True)
    return folder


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


def test_without_the_extra_the_refusal_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dcm2niix", None)
    with pytest.raises(InputError, match=r"pip install.*\[dicom\]"):
        read_scans([write_series(tmp_path)])
