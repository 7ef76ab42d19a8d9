"""The standard meshes from a folder, from the cache, and from a stand-in for GitHub on this machine."""

import hashlib
import shutil
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from PREEMACS import InputError
from PREEMACS.cli.main import main
from PREEMACS.references import download
from PREEMACS.references.atlas import PUBLISHED, AtlasStore
from PREEMACS.references.fetching import UnavailableError, cache_folder, contents
from PREEMACS.references.published import ALL, RHEMAP, Published
from PREEMACS.references.releases import TEMPLATEFLOW_MD5
from PREEMACS.references.space import STANDARD
from PREEMACS.references.store import SpaceStore
from PREEMACS.workflow.references import References

CONTENT = b"a sphere\nof two lines\n"
FILE = Published(RHEMAP, "surfaces/lh.sphere.gii", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Yields the function that gives a published file's place on it."""
    root = tmp_path / "served"
    root.mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root)) as served:
        threading.Thread(target=served.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("PREEMACS_SPACES_URL", address := f"http://127.0.0.1:{served.server_port}")
        monkeypatch.setattr(download, "SERVER", address)
        monkeypatch.setenv("PREEMACS_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("PREEMACS_OFFLINE")
        yield root
        served.shutdown()


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def place(server, file):
    return server / file.repository.owner / file.repository.name / file.repository.commit / file.path


def test_a_file_is_fetched_from_its_commit_once_and_again_if_the_cache_is_damaged(server):
    put(place(server, FILE), CONTENT)
    assert contents([FILE], None) == {FILE: CONTENT}
    (cached,) = cache_folder().rglob("*.gii")
    cached.write_bytes(b"half")
    assert contents([FILE], None) == {FILE: CONTENT}
    place(server, FILE).unlink()
    assert contents([FILE], None) == {FILE: CONTENT}


@pytest.mark.parametrize(("answer", "cause"), [(b"<html>Log in</html>", "wrong checksum"), (None, "404")])
def test_a_wrong_answer_is_neither_used_nor_kept(server, answer, cause):
    if answer:
        put(place(server, FILE), answer)
    with pytest.raises(UnavailableError, match=f"lh.sphere.gii.*{cause}.*preemacs fetch DIR"):
        contents([FILE], None)
    assert not cache_folder().exists()


def test_a_silent_network_and_a_forbidden_one_are_told_apart(server, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PREEMACS_SPACES_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(UnavailableError, match="does not answer"):
            contents([FILE], None)
        monkeypatch.setenv("PREEMACS_OFFLINE", "1")
        with pytest.raises(UnavailableError, match="PREEMACS_OFFLINE is set"):
            contents([FILE], None)


@pytest.mark.parametrize("given", ["", "RheMAP-Surf", "RheMAP-Surf/surfaces", "NHPPipelines"])
def test_a_clone_serves_from_any_of_its_folders_and_with_the_line_ends_of_windows(tmp_path, given):
    put(tmp_path / "RheMAP-Surf" / FILE.path, CONTENT.replace(b"\n", b"\r\n"))
    assert contents([FILE], tmp_path / given) == {FILE: CONTENT}


def test_another_edition_and_a_wrong_folder_are_refused(tmp_path):
    put(tmp_path / FILE.path, b"another edition")
    with pytest.raises(InputError, match=f"lh.sphere.gii is damaged.*{RHEMAP.commit}"):
        contents([FILE], tmp_path)
    with pytest.raises(InputError, match="has none of the standard meshes"):
        SpaceStore(tmp_path / "out").stock(STANDARD, tmp_path)


def test_one_command_fetches_all_that_a_machine_without_a_network_needs(
    server, spaces_dir, published, tmp_path, monkeypatch, capsys
):
    for file in ALL:
        put(place(server, file), next(spaces_dir.parent.rglob(file.name)).read_bytes())
    folder = tmp_path / "fetched"
    assert main(["fetch", str(folder)]) == 1
    assert "CHARM, SARM and D99 could not be fetched" in capsys.readouterr().err
    for name, source in published.items():
        put(server / name, source.read_bytes())
        monkeypatch.setitem(TEMPLATEFLOW_MD5, Path(name).name, hashlib.md5(source.read_bytes()).hexdigest())
    next(folder.rglob("*.gii")).write_bytes(b"half")
    assert main(["fetch", str(folder)]) == 0
    shutil.rmtree(cache_folder())
    monkeypatch.setenv("PREEMACS_OFFLINE", "1")
    references, out = References(spaces=STANDARD, spaces_dir=folder), tmp_path / "out"
    references.bring_into(out, makes_regions=True)
    assert references.choose_spaces(out) is None and SpaceStore(out).chosen == [*STANDARD]
    assert (AtlasStore(out).names, AtlasStore(out).surface_names) == (sorted(PUBLISHED), ["M132"])
    SpaceStore(out).path(ALL[0]).unlink()
    assert References(spaces_dir=folder).choose_spaces(out) is None and SpaceStore(out).path(ALL[0]).exists()
    assert main(["fetch"]) == 2 and "PREEMACS_OFFLINE is set" in capsys.readouterr().err
