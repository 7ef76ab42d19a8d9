"""Atlases from a folder, from a TemplateFlow home, and from a stand-in for its server on this machine."""

import gzip
import hashlib
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.references import download, templateflow_home
from PREEMACS.references.atlas import PUBLISHED
from PREEMACS.references.store import ReferenceStore
from PREEMACS.references.templateflow_home import MD5, TEMPLATEFLOW, missing_files
from PREEMACS.references.volume_atlases import add_volume_atlases, warn_of_missing
from PREEMACS.system.files import checksum


@pytest.fixture(scope="module")
def from_afni(nmt_release, tmp_path_factory):
    add_volume_atlases(store := ReferenceStore(tmp_path_factory.mktemp("afni")), nmt_release, [])
    return store


@pytest.fixture
def server(home, published, serve, tmp_path, monkeypatch):
    """Serves AFNI's files, which differ from TemplateFlow's in their bytes, and expects their checksums."""
    for name, source in published.items():
        monkeypatch.setitem(MD5, Path(name).name, hashlib.md5(source.read_bytes()).hexdigest())
    monkeypatch.setattr(templateflow_home, "TEMPLATEFLOW", serve(home).address)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "empty"))
    return home


def content(store):
    return {path.name: checksum(path) for path in store.atlas_files}


def test_afnis_release_gives_every_atlas_with_its_names(from_afni):
    assert from_afni.atlas_names == sorted(PUBLISHED)
    assert from_afni.load_atlas("CHARM1").regions[90] == ("Parietal", "Parietal_Lobe")
    assert from_afni.load_atlas("D99").regions[34].name == "V1"
    assert [len(from_afni.load_atlas(f"CHARM{level}").regions) for level in (1, 2, 3)] == [4, 17, 36]


def test_a_templateflow_home_gives_the_same(from_afni, home, tmp_path):
    add_volume_atlases(store := ReferenceStore(tmp_path / "out"), None, [])
    assert content(store) == content(from_afni)


def test_a_home_with_the_head_and_one_file_of_all_levels_will_do(
    home, nmt_release, published, tmp_path, caplog
):
    for name in published:
        (home / name).write_bytes(b"")
    sources = {"T1w": "{}", "desc-brain_mask": "{}_brainmask", "atlas-CHARM_dseg": "CHARM_in_{}"}
    for name, own in sources.items():
        source = nmt_release / "NMT_v2.0_sym_05mm" / f"{own.format('NMT_v2.0_sym_05mm')}.nii.gz"
        shutil.copyfile(source, home / f"tpl-NMT31Sym/tpl-NMT31Sym_res-1_{name}.nii.gz")
    add_volume_atlases(store := ReferenceStore(tmp_path / "out"), None, [])
    assert (len(store.atlas_names), len(store.load_atlas("CHARM2").regions)) == (6, 17)
    assert np.count_nonzero(Volume.load(store.nmt_brain_path).data) / 8000 == pytest.approx(92, abs=3)
    warn_of_missing(store)
    assert "D99, SARM1" in caplog.text


def test_atlases_are_fetched_once_and_cached(from_afni, server, tmp_path):
    add_volume_atlases(first := ReferenceStore(tmp_path / "first"), None, [])
    shutil.rmtree(server)
    add_volume_atlases(second := ReferenceStore(tmp_path / "second"), None, [])
    assert content(first) == content(second) == content(from_afni)
    from templateflow.conf.cache import CacheConfig

    assert CacheConfig().s3_root == TEMPLATEFLOW


def test_a_login_page_is_not_cached_as_an_atlas(server, published, tmp_path, caplog):
    (server / next(iter(published))).write_text("<html>Log in</html>")
    add_volume_atlases(store := ReferenceStore(tmp_path / "out"), None, [])
    assert not store.atlas_names and "login" in caplog.text
    assert not (tmp_path / "empty").exists()


def test_every_download_has_a_published_checksum(tmp_path):
    assert {path.name for path in missing_files(tmp_path)} == set(MD5)


@pytest.mark.parametrize(
    "change",
    [lambda sent: sent[:-100], lambda sent: gzip.compress(gzip.decompress(sent)[:-1] + b"\x07")],
    ids=["cut short", "one voxel"],
)
def test_a_download_with_another_checksum_is_not_kept(server, tmp_path, caplog, change):
    name = "tpl-NMT31Sym/tpl-NMT31Sym_res-2_desc-brain_T1w.nii.gz"
    (server / name).write_bytes(change((server / name).read_bytes()))
    add_volume_atlases(store := ReferenceStore(tmp_path / "out"), None, [])
    assert not store.atlas_names and not (tmp_path / "empty").exists()
    assert all(words in caplog.text for words in (Path(name).name, "checksum", "use --atlas-dir"))


def test_a_datalad_homes_links_are_left_to_datalad(server, tmp_path, caplog):
    link = missing_files(tmp_path / "empty")[0]
    link.parent.mkdir(parents=True)
    link.symlink_to("../.git/annex/absent")
    add_volume_atlases(ReferenceStore(tmp_path / "out"), None, [])
    assert link.is_symlink() and "datalad get" in caplog.text


def test_a_new_home_serves_templateflows_own_client_too(server, tmp_path):
    add_volume_atlases(ReferenceStore(tmp_path / "out"), None, [])
    assert (tmp_path / "empty/tpl-MNI152Lin/template_description.json").stat().st_size


@pytest.mark.parametrize("state", ["missing", "empty", "half filled"])
def test_a_read_only_home_still_gives_every_atlas(from_afni, server, tmp_path, monkeypatch, state):
    powerless = ["unshare", "--user"] if os.geteuid() == 0 else []  # root may write anywhere
    if powerless and (not shutil.which("unshare") or subprocess.run([*powerless, "true"]).returncode):
        pytest.skip("needs `unshare`, to give up root's rights")
    (locked := tmp_path / "locked").mkdir()
    (scratch := tmp_path / "scratch").mkdir()
    if state == "half filled":
        shutil.copytree(server, locked, dirs_exist_ok=True)
        for path in locked.glob("*/*SARM*.nii.gz"):
            path.write_bytes(b"")
        for path in server.glob("*/*CHARM*.nii.gz"):  # so these can only come from the home
            path.unlink()
    subprocess.run(["chmod", "-R", "a-w", locked], check=True)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(locked / "absent" if state == "missing" else locked))
    monkeypatch.setenv("TMPDIR", str(scratch))
    program = f"""
from pathlib import Path
from PREEMACS.references import store, templateflow_home, volume_atlases
templateflow_home.TEMPLATEFLOW = {templateflow_home.TEMPLATEFLOW!r}
templateflow_home.MD5.update({MD5!r})
volume_atlases.add_volume_atlases(store.ReferenceStore(Path({str(tmp_path / "out")!r})), None, [])
"""
    subprocess.run([*powerless, sys.executable, "-c", program], check=True)
    assert content(ReferenceStore(tmp_path / "out")) == content(from_afni)
    assert list(scratch.iterdir()) == []


def test_the_advice_names_the_variable_that_forbids_the_network(tmp_path, caplog):
    warn_of_missing(ReferenceStore(tmp_path))
    assert "without PREEMACS_OFFLINE" in caplog.text


@pytest.mark.parametrize(("is_silent", "cause"), [(False, "Connection refused"), (True, "timed out")])
def test_without_a_network_it_says_how_to_add_them(online, tmp_path, caplog, monkeypatch, is_silent, cause):
    monkeypatch.setattr(download, "FIRST_ANSWER_SECONDS", 0.3 if is_silent else 4)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "empty"))
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if is_silent:
            own.listen()
        monkeypatch.setattr(templateflow_home, "TEMPLATEFLOW", f"http://127.0.0.1:{own.getsockname()[1]}")
        add_volume_atlases(store := ReferenceStore(tmp_path / "out"), None, [])
    warn_of_missing(store)
    assert all(words in caplog.text for words in (cause, "lobes only", "--atlas-dir"))
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_is_no_release_and_an_atlas_without_nmt_are_refused(tmp_path, radii):
    with pytest.raises(InputError, match="unpacked folder"):
        add_volume_atlases(ReferenceStore(tmp_path), tmp_path, [])
    radii.save(tmp_path / "mine.nii.gz")
    with pytest.raises(InputError, match="needs NMT v2 itself"):
        add_volume_atlases(ReferenceStore(tmp_path), None, [tmp_path / "mine.nii.gz"])


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("mine", lambda labels: labels.like(labels.data / 7), "whole numbers"),
        ("mine", lambda labels: labels.like(labels.data * 0), "whole numbers"),
        ("mine", lambda labels: labels.moved(np.diag([2.0, 2, 2, 1])), "does not overlay"),
        ("d99", lambda labels: labels, "second atlas called d99"),
        ("lobes", lambda labels: labels, "rename it"),
    ],
)
def test_an_unusable_custom_atlas_changes_nothing(from_afni, tmp_path, name, change, cause):
    before = content(from_afni)
    change(from_afni.load_atlas("CHARM1").labels).save(tmp_path / f"{name}.nii.gz")
    with pytest.raises(InputError, match=cause):
        add_volume_atlases(from_afni, None, [tmp_path / f"{name}.nii.gz"])
    assert content(from_afni) == before
