import shutil

import nibabel as nb
import numpy as np
import pytest

from PREEMACS.cli.main import main
from PREEMACS.commands.old_scripts import OldFolder
from PREEMACS.image.volume import Volume
from PREEMACS.system.files import checksum


@pytest.fixture
def m1(demo, demo_scans, tmp_path):
    """The simulated animal's results are put in place first, so that only the layer over them runs."""
    for path in demo_scans:
        (tmp_path / path.name[9:11]).mkdir()
        shutil.copy(path, tmp_path / path.name[9:11])
    folder = OldFolder.named(tmp_path / "old", "demo")
    shutil.copytree(demo.out, folder.animal.out)
    paths = ["-t1_path", tmp_path / "T1", "-t2_path", tmp_path / "T2", "-out_path", folder.path.parent]
    assert main(["M1", "-id", "demo", *map(str, paths), "-av_FS", "-qc_LR", "-tmp"]) == 0
    return folder


def test_the_three_scripts_leave_the_old_files(m1, demo, tmp_path, monkeypatch):
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path / "subjects"))
    assert [main([script, "demo", str(m1.path.parent)]) for script in ("BM", "M3")] == [0, 0]
    names = "T1_conform", "T2_preproc", "brain_mask", "T1_brain"
    t1, t2, mask, brain = images = [Volume.load(m1.path / f"{name}.nii.gz") for name in names]
    for image in images:
        assert (image.shape, image.spacing_mm.tolist()) == ((256,) * 3, pytest.approx([0.5] * 3))
        assert nb.aff2axcodes(image.affine) == ("L", "I", "A")
    for image, key in ((t1, "t1"), (t2, "t2"), (mask, "mask")):
        own = Volume.load(demo.path(key))
        assert np.array_equal(image.resampled(own, order=0).data, own.data)
    assert np.array_equal(brain.data, t1.data * mask.data)
    assert checksum(tmp_path / "subjects/demo/surf") == checksum(demo.freesurfer / "surf")

    (tmp_path / "subjects/demo/preemacs.json").unlink()
    assert main(["M3", "demo", str(m1.path.parent)]) == 2


def test_a_mask_corrected_under_its_old_name_is_used_and_kept(m1):
    m1.draw_mask(None)
    mask = Volume.load(m1.path / "brain_mask.nii.gz")
    mask.data[120:130, 120:130, 120:130] = 0
    mask.save(m1.path / "brain_mask.nii.gz")
    m1.draw_mask(None)
    for path in (m1.path / "brain_mask.nii.gz", m1.animal.path("mask"), m1.animal.edit("mask")):
        assert Volume.load(path).data.sum() == mask.data.sum()


@pytest.mark.slow
def test_bm_goes_on_from_the_files_of_the_2021_m1(m1, dice, tmp_path):
    m1.draw_mask(None)
    expected, scan = Volume.load(m1.path / "brain_mask.nii.gz"), checksum(m1.path / "T1_conform.nii.gz")
    shutil.rmtree(m1.animal.out)
    (m1.path / "brain_mask.nii.gz").unlink()
    assert main(["BM", "demo", str(m1.path.parent)]) == 0
    assert dice(Volume.load(m1.path / "brain_mask.nii.gz").data > 0, expected.data > 0) > 0.98
    assert main(["M1", "-id", "demo", "-t1_path", f"{tmp_path}/T1", "-out_path", str(m1.path.parent)]) == 2
    assert checksum(m1.path / "T1_conform.nii.gz") == scan


@pytest.mark.parametrize("flags", [["-mc", "1", "2", "3", "4", "5", "6.5"], ["-mcc", "points.txt"]])
def test_commissures_are_an_option_and_no_prompt(flags, tmp_path, monkeypatch):
    given = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        OldFolder, "preprocess", lambda _, t1, t2, corrections, settings: given.append(corrections)
    )
    (tmp_path / "points.txt").write_text("AC: 1, 2, 3\r\nPC: 4, 5, 6.5\r\n")
    assert main(["M1", "-id", "m_1", "-t1_path", "t1", "-out_path", "out", "-sphinx", *flags]) == 0
    assert (given[0].commissures, given[0].sphinx) == ((1, 2, 3, 4, 5, 6.5), True)


@pytest.mark.parametrize("name", ["../a", "a/b", "..", ""])
def test_an_id_cannot_lead_outside_the_output_folder(name, template, tmp_path, capsys):
    scan, out = str(template.t1_path), str(tmp_path / "out")
    assert main(["M1", "-id", name, "-t1_path", scan, "-out_path", out]) == 2
    assert main(["run", "--subject", name, "--t1", scan, "--out", out]) == 2
    assert capsys.readouterr().err.count("use letters") == 2
    assert list(tmp_path.iterdir()) == []
