import pytest

from PREEMACS.errors import InputError
from PREEMACS.freesurfer.installation import Installation
from PREEMACS.stages.surface_engines import checked_freesurfer


@pytest.mark.parametrize(
    ("stamp", "version"),
    [
        ("freesurfer-Linux-centos6_x86_64-stable-pub-v6.0.0-2beb96c", "6.0.0"),
        ("freesurfer-darwin-macOS-7.2.0-20210713-aa8f76b", "7.2.0"),
        ("freesurfer-i386-apple-darwin11.4.2-stable-pub-v6.0.1-f53a55a", "6.0.1"),
        ("freesurfer-linux-ubuntu22_x86_64-7.4.1-20230614-7eb8460", "7.4.1"),
        ("freesurfer-linux-rocky8_x86_64-8.1.0-20250718", "8.1.0"),
    ],
)
def test_the_version_is_read_from_the_build_stamp(stand_in, stamp, version):
    (stand_in() / "build-stamp.txt").write_text(stamp + "\n")
    assert Installation.find().version == version


@pytest.mark.parametrize(
    "stamp",
    [
        "freesurfer-Linux-centos6_x86_64-stable-pub-v5.3.0-HCP",
        "freesurfer-linux-ubuntu22_x86_64-dev-20240105-87ffad0",
        "freesurfer-linux-rocky9_x86_64-9.0.0-20280101",
        "",
    ],
)
def test_other_versions_are_refused(stand_in, stamp):
    (stand_in() / "build-stamp.txt").write_text(stamp)
    with pytest.raises(InputError, match=r"build-stamp.txt names .* install FreeSurfer 7 or 8"):
        Installation.find()


def test_the_licence_is_sought_where_freesurfer_seeks_it(stand_in, monkeypatch, tmp_path):
    home = stand_in()
    hidden = (home / "license.txt").rename(home / ".license")
    assert checked_freesurfer().home == home
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FS_LICENSE", "mine.txt")
    with pytest.raises(InputError, match=r"no licence file .* mine.txt"):
        checked_freesurfer()
    hidden.rename("mine.txt")
    assert checked_freesurfer().environment()["FS_LICENSE"] == str(tmp_path / "mine.txt")


def test_a_missing_program_is_named(stand_in):
    (stand_in() / "bin/mris_register").unlink()
    with pytest.raises(InputError, match="has no mris_register"):
        checked_freesurfer()


def test_a_missing_shell_is_named(stand_in):
    (stand_in() / "bin/mris_remesh").write_text("#! /nowhere/tcsh -f\n")
    with pytest.raises(InputError, match="script for /nowhere/tcsh"):
        checked_freesurfer()


def test_bc_is_asked_for_if_a_script_calls_it(stand_in, monkeypatch, tmp_path):
    home = stand_in()
    monkeypatch.setenv("PATH", str(tmp_path))
    assert checked_freesurfer().home == home
    (home / "bin/mris_remesh").write_text("#!/bin/sh\n" + "# padding\n" * 50 + "echo 1/3 | bc -l\n")
    with pytest.raises(InputError, match=r"mris_remesh calls the calculator bc.*install"):
        checked_freesurfer()
    (tmp_path / "bc").touch(0o755)
    assert checked_freesurfer().home == home


@pytest.mark.parametrize("command", ["run", "surface", "bids", "M3"])
@pytest.mark.parametrize(
    "lack", ["FREESURFER_HOME is not set", "no licence file", "not a release of 6, 7 or 8"]
)
def test_every_command_exits_2_before_any_work(stand_in, preemacs, monkeypatch, tmp_path, command, lack):
    home, out = stand_in("5.3.0" if "release" in lack else "7.4.1"), tmp_path / "out"
    (home / "license.txt").unlink()
    if "HOME" in lack:
        monkeypatch.delenv("FREESURFER_HOME")
    arguments = {
        "run": ["--t1", "T1w.nii.gz", "--subject", "a", "--out", out],
        "surface": [out],
        "bids": [tmp_path / "raw", out, "participant"],
        "M3": ["a", out],
    }
    result = preemacs(command, *arguments[command], "--engine", "freesurfer")
    assert result.returncode == 2 and lack in result.stderr and "--engine native" in result.stderr
    assert not out.exists()
