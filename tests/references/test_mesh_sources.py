"""The standard meshes from a folder, from the cache, and from a stand-in for GitHub on this machine."""

import hashlib
import re
import shutil
from pathlib import Path

import pytest

from PREEMACS import InputError
from PREEMACS.cli.main import main
from PREEMACS.commands.fetch import fetch_references
from PREEMACS.references import templateflow_home
from PREEMACS.references.atlas import PUBLISHED
from PREEMACS.references.download import UnavailableError
from PREEMACS.references.mesh_files import MESH_FILES, RHEMAP, MeshFile
from PREEMACS.references.mesh_sources import cache_folder, read_mesh_files
from PREEMACS.references.space import STANDARD
from PREEMACS.references.store import ReferenceStore
from PREEMACS.workflow.references import References

CONTENT = b"a sphere\nof two lines\n"
FILE = MeshFile(RHEMAP, "surfaces/lh.sphere.gii", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def server(served, tmp_path, monkeypatch):
    """The folder of a server that stands in for GitHub and TemplateFlow."""
    monkeypatch.setenv("PREEMACS_SPACES_URL", served.address)
    monkeypatch.setattr(templateflow_home, "TEMPLATEFLOW", served.address)
    monkeypatch.setenv("PREEMACS_CACHE", str(tmp_path / "cache"))
    return served.root


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def place(server, file):
    return server / file.repository.owner / file.repository.name / file.repository.commit / file.path


def test_a_file_is_fetched_from_its_commit_once_and_again_if_the_cache_is_damaged(server):
    put(place(server, FILE), CONTENT)
    assert read_mesh_files([FILE], None) == {FILE: CONTENT}
    (cached,) = cache_folder().rglob("*.gii")
    cached.write_bytes(b"half")
    assert read_mesh_files([FILE], None) == {FILE: CONTENT}
    place(server, FILE).unlink()
    assert read_mesh_files([FILE], None) == {FILE: CONTENT}


@pytest.mark.parametrize(("answer", "cause"), [(b"<html>Log in</html>", "wrong checksum"), (None, "404")])
def test_a_wrong_answer_is_neither_used_nor_kept(server, answer, cause):
    if answer:
        put(place(server, FILE), answer)
    with pytest.raises(UnavailableError, match=f"lh.sphere.gii.*{cause}.*preemacs fetch DIR"):
        read_mesh_files([FILE], None)
    assert not any(path.is_file() for path in cache_folder().rglob("*"))


def test_a_cache_that_cannot_be_written_is_done_without(server, tmp_path):
    put(place(server, FILE), CONTENT)
    (tmp_path / "cache").write_text("no folder")
    assert read_mesh_files([FILE], None) == {FILE: CONTENT}


def test_a_dead_server_and_a_forbidden_network_are_told_apart(server, closed_port, monkeypatch):
    monkeypatch.setenv("PREEMACS_SPACES_URL", f"http://127.0.0.1:{closed_port}")
    with pytest.raises(UnavailableError, match="Connection refused"):
        read_mesh_files([FILE], None)
    monkeypatch.setenv("PREEMACS_OFFLINE", "1")
    with pytest.raises(UnavailableError, match="PREEMACS_OFFLINE is set"):
        read_mesh_files([FILE], None)


@pytest.mark.parametrize("given", ["", "RheMAP-Surf", "RheMAP-Surf/surfaces", "NHPPipelines"])
def test_a_clone_serves_from_any_of_its_folders_and_with_the_line_ends_of_windows(tmp_path, given):
    put(tmp_path / "RheMAP-Surf" / FILE.path, CONTENT.replace(b"\n", b"\r\n"))
    assert read_mesh_files([FILE], tmp_path / given) == {FILE: CONTENT}


def test_another_edition_and_a_wrong_folder_are_refused(tmp_path):
    put(tmp_path / FILE.path, b"another edition")
    with pytest.raises(InputError, match=f"lh.sphere.gii is damaged.*{RHEMAP.commit}"):
        read_mesh_files([FILE], tmp_path)
    with pytest.raises(InputError, match="has none of the standard meshes"):
        ReferenceStore(tmp_path / "out").add_meshes(STANDARD, tmp_path)


def test_one_command_fetches_all_that_a_machine_without_a_network_needs(
    server, spaces_dir, published, tmp_path, monkeypatch, capsys
):
    for file in MESH_FILES:
        put(place(server, file), next(spaces_dir.parent.rglob(file.name)).read_bytes())
    folder = tmp_path / "fetched"
    assert main(["fetch", str(folder)]) == 1
    assert re.search("CHARM, SARM and D99 could not be fetched.* 404 ", capsys.readouterr().err)
    for name, source in published.items():
        put(server / name, source.read_bytes())
        monkeypatch.setitem(
            templateflow_home.MD5, Path(name).name, hashlib.md5(source.read_bytes()).hexdigest()
        )
    next(folder.rglob("*.gii")).write_bytes(b"half")
    assert main(["fetch", str(folder)]) == 0
    shutil.rmtree(cache_folder())
    monkeypatch.setenv("PREEMACS_OFFLINE", "1")
    assert fetch_references(folder) == (folder, folder / "templateflow")
    references, out = References(spaces=STANDARD, spaces_dir=folder), tmp_path / "out"
    references.bring_into(out, makes_regions=True)
    store = ReferenceStore(out)
    assert references.choose_spaces(out) is None and store.chosen_spaces == list(STANDARD)
    assert (store.atlas_names, store.surface_atlas_names) == (sorted(PUBLISHED), ["M132"])
    store.mesh_path(MESH_FILES[0]).unlink()
    assert (
        References(spaces_dir=folder).choose_spaces(out) is None and store.mesh_path(MESH_FILES[0]).exists()
    )
    assert main(["fetch"]) == 2 and "PREEMACS_OFFLINE is set" in capsys.readouterr().err
