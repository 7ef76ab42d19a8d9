import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest

from PREEMACS.cli.main import main


def test_help_loads_no_heavy_library():
    program = (
        "import sys; from PREEMACS.cli.arguments import build_parser; build_parser(); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "PREEMACS" in loaded
    assert not {"tensorflow", "ants", "nipype", "numba", "numpy"} & set(loaded)


@pytest.mark.parametrize("kind", ["missing", "unreadable", "brainless"])
def test_bad_input_exits_2_with_one_sentence_and_no_output(preemacs, tmp_path, kind):
    scan = tmp_path / "scan.nii.gz"
    if kind == "unreadable":
        scan.write_text("not a scan")
    if kind == "brainless":
        nb.save(nb.Nifti1Image(np.random.default_rng(0).random((90, 90, 90), "f4"), np.eye(4)), scan)
    result = preemacs("run", "--t1", scan, "--subject", "a", "--out", tmp_path / "out")
    assert result.returncode == 2
    (line,) = (result.stdout + result.stderr).splitlines()
    assert str(scan) in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["qc", "surface"])
def test_a_module_needs_the_one_before(tmp_path, capsys, command):
    assert main([command, str(tmp_path), "--subject", "a"]) == 2
    assert "no preprocessed sub-a" in capsys.readouterr().err


def test_a_mask_never_replaces_its_scan(template, tmp_path, capsys):
    template.t1.save(tmp_path / "a.nii")
    assert main(["mask", str(tmp_path / "a.nii"), "--out", str(tmp_path / "a.nii")]) == 2
    assert "the scan itself" in capsys.readouterr().err


def test_a_mask_has_the_grid_of_its_scan(template, tmp_path, dice):
    nb.save(nb.Nifti1Image(template.t1.data, template.t1.affine).slicer[::-1, :, ::2], tmp_path / "a.nii")
    assert main(["mask", str(tmp_path / "a.nii"), "--out", str(tmp_path / "new" / "mask.nii.gz")]) == 0
    scan, mask = nb.load(tmp_path / "a.nii"), nb.load(tmp_path / "new" / "mask.nii.gz")
    assert np.array_equal(mask.affine, scan.affine)
    assert dice(mask.get_fdata() > 0, scan.get_fdata() > 0) > 0.95
