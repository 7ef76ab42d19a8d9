"""Finding the standard meshes' files: in the user's folder, in the cache, or on GitHub."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from platformdirs import user_cache_dir

from PREEMACS.errors import InputError
from PREEMACS.references.download import Server, UnavailableError
from PREEMACS.references.mesh_files import MESH_FILES, RHEMAP, MeshFile
from PREEMACS.system.files import atomic, checksum, has_content

GITHUB = "https://raw.githubusercontent.com"


def cache_folder() -> Path:
    return Path(os.environ.get("PREEMACS_CACHE") or user_cache_dir("preemacs")).absolute() / "spaces"


def read_mesh_files(files: Iterable[MeshFile], spaces_dir: Path | None) -> dict[MeshFile, bytes]:
    """Return the checked content of each file, from `spaces_dir`, the cache or GitHub."""
    contents = {file: _read_given(file, spaces_dir) if spaces_dir else b"" for file in files}
    server = _github()
    for file in contents:
        try:
            contents[file] = contents[file] or _read_cached(file, server)
        except UnavailableError as error:
            raise UnavailableError(
                f"{file.name} of {file.repository} is needed, but it is not in {spaces_dir or 'the cache'}, "
                f"and {error}. Run `preemacs fetch DIR` where there is a network, "
                "and repeat this command with --spaces-dir DIR."
            ) from error
    return contents


def fill_mesh_folder(folder: Path) -> None:
    """Add every file that is missing or damaged to a folder, laid out as --spaces-dir expects."""
    server = _github()
    for file in MESH_FILES:
        path = folder / file.repository.name / file.path
        if not has_content(path) or checksum(path) != file.sha256:
            content = _read_cached(file, server)
            with atomic(path) as partial:
                partial.write_bytes(content)


def check_spaces_dir(spaces_dir: Path) -> None:
    if not any(_find(file, spaces_dir) for file in MESH_FILES):
        raise InputError(
            f"{spaces_dir} has none of the standard meshes: pass a clone of {RHEMAP}, "
            "or a folder that `preemacs fetch` has filled."
        )


def _github() -> Server:
    return Server((os.environ.get("PREEMACS_SPACES_URL") or GITHUB).rstrip("/"), "the standard meshes")


def _read_cached(file: MeshFile, server: Server) -> bytes:
    """Read the cache's copy, which is downloaded first if it is missing or damaged."""
    name, sha256 = f"{file.repository}/{file.repository.commit}/{file.path}", f"sha256:{file.sha256}"
    with suppress(OSError):  # the cache may be read-only or full
        return server.fetch(name, sha256, cache_folder() / file.repository.name / file.path).read_bytes()
    with TemporaryDirectory() as folder:
        return server.fetch(name, sha256, Path(folder, file.name)).read_bytes()


def _find(file: MeshFile, folder: Path) -> Path | None:
    """Find a file in its repository's clone, given that clone, one beside it, or the folder above."""
    roots = folder, folder / file.repository.name, folder.absolute().parent / file.repository.name
    places = [root / ending for root in roots for ending in (file.path, file.name)]
    return next(filter(has_content, places), None)


def _read_given(file: MeshFile, spaces_dir: Path) -> bytes:
    """Read a file from the user's folder, or return nothing if it is not there."""
    if not (path := _find(file, spaces_dir)):
        return b""
    content = path.read_bytes()
    for variant in (content, content.replace(b"\r\n", b"\n")):  # git for Windows changes the ends of lines
        if hashlib.sha256(variant).hexdigest() == file.sha256:
            return variant
    raise InputError(
        f"{path} is damaged, or not the edition that PREEMACS is registered to: "
        f"run `git checkout --force {file.repository.commit}` in that clone, or use `preemacs fetch`."
    )
