"""Atlases from a folder, from a TemplateFlow home, and from a stand-in for its server on this machine."""

import shutil
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.atlases import download
from PREEMACS.atlases.atlas import PUBLISHED, Shelf
from PREEMACS.atlases.stocking import stock, warn_of_missing
from PREEMACS.io.files import checksum
from PREEMACS.io.volume import Volume

REAL_SERVER = download.SERVER


@pytest.fixture(scope="module")
def from_afni(nmt_release, tmp_path_factory):
    stock(shelf := Shelf(tmp_path_factory.mktemp("afni")), nmt_release, [])
    return shelf


@pytest.fixture
def online(tmp_path, monkeypatch):
    def use(port):
        monkeypatch.setattr(download, "SERVER", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "empty"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv(download.OFFLINE)

    return use


@pytest.fixture
def server(home, online):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=home)) as served:
        threading.Thread(target=served.serve_forever).start()
        online(served.server_port)
        yield home
        served.shutdown()


def content(shelf):
    return {path.name: checksum(path) for path in shelf.files}


def test_afnis_release_gives_every_atlas_with_its_names(from_afni):
    assert from_afni.names == sorted(PUBLISHED)
    assert from_afni.load("CHARM1").regions[90] == ("Parietal", "Parietal_Lobe")
    assert from_afni.load("D99").regions[34].name == "V1"
    assert [len(from_afni.load(f"CHARM{level}").regions) for level in (1, 2, 3)] == [4, 17, 36]


def test_a_templateflow_home_gives_the_same(from_afni, home, tmp_path):
    stock(shelf := Shelf(tmp_path / "out"), None, [])
    assert content(shelf) == content(from_afni)


def test_a_home_with_the_head_and_one_file_of_all_levels_will_do(
    home, nmt_release, published, tmp_path, caplog
):
    for name in published:
        (home / name).write_bytes(b"")
    sources = {"T1w": "{}", "desc-brain_mask": "{}_brainmask", "atlas-CHARM_dseg": "CHARM_in_{}"}
    for name, own in sources.items():
        source = nmt_release / "NMT_v2.0_sym_05mm" / f"{own.format('NMT_v2.0_sym_05mm')}.nii.gz"
        shutil.copyfile(source, home / f"tpl-NMT31Sym/tpl-NMT31Sym_res-1_{name}.nii.gz")
    stock(shelf := Shelf(tmp_path / "out"), None, [])
    assert (len(shelf.names), len(shelf.load("CHARM2").regions)) == (6, 17)
    assert np.count_nonzero(Volume.load(shelf.brain_path).data) / 8000 == pytest.approx(92, abs=3)
    warn_of_missing(shelf)
    assert "D99, SARM1" in caplog.text


def test_atlases_are_fetched_once_and_cached(from_afni, server, tmp_path):
    stock(first := Shelf(tmp_path / "first"), None, [])
    shutil.rmtree(server)
    stock(second := Shelf(tmp_path / "second"), None, [])
    assert content(first) == content(second) == content(from_afni)
    from templateflow.conf.cache import CacheConfig

    assert CacheConfig().s3_root == REAL_SERVER


def test_a_login_page_is_not_cached_as_an_atlas(server, published, tmp_path, caplog):
    (server / next(iter(published))).write_text("<html>Log in</html>")
    stock(shelf := Shelf(tmp_path / "out"), None, [])
    assert not shelf.names and "login" in caplog.text
    assert (tmp_path / "empty" / next(iter(published))).read_bytes() == b""


@pytest.mark.parametrize("is_silent", [False, True])
def test_without_a_network_it_says_how_to_add_them(online, tmp_path, caplog, monkeypatch, is_silent):
    monkeypatch.setattr(download, "ANSWER_SECONDS", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if is_silent:
            own.listen()
        online(own.getsockname()[1])
        stock(shelf := Shelf(tmp_path / "out"), None, [])
    warn_of_missing(shelf)
    assert "lobes only" in caplog.text and "--atlas-dir" in caplog.text
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_is_no_release_and_an_atlas_without_nmt_are_refused(tmp_path):
    with pytest.raises(InputError, match="unpacked folder"):
        stock(Shelf(tmp_path), tmp_path, [])
    with pytest.raises(InputError, match="needs NMT v2 itself"):
        stock(Shelf(tmp_path), None, [tmp_path / "mine.nii.gz"])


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
    change(from_afni.load("CHARM1").labels).save(tmp_path / f"{name}.nii.gz")
    with pytest.raises(InputError, match=cause):
        stock(from_afni, None, [tmp_path / f"{name}.nii.gz"])
    assert content(from_afni) == before
