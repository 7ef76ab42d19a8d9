"""Finding the standard meshes' files: in the user's folder, in the cache, or on GitHub."""

import hashlib
import logging
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_dir

from PREEMACS.errors import InputError, PreemacsError
from PREEMACS.references.network import OFFLINE, STALL_SECONDS, answers, is_forbidden
from PREEMACS.references.published import ALL, RHEMAP, Published
from PREEMACS.system.files import atomic, has_content

SERVER = "https://raw.githubusercontent.com"
MIRROR, CACHE = "PREEMACS_SPACES_URL", "PREEMACS_CACHE"  # variables that replace the server and the cache
REMEDY = "Run `preemacs fetch DIR` where there is a network, and repeat this command with --spaces-dir DIR."

log = logging.getLogger(__name__)


class UnavailableError(PreemacsError):
    """A file is not on this machine, and cannot be fetched."""

    @property
    def cause(self) -> str:
        return str(self).removesuffix(f". {REMEDY}")


def cache_folder() -> Path:
    return Path(os.environ.get(CACHE) or user_cache_dir("preemacs")).absolute() / "spaces"


def contents(files: Iterable[Published], spaces_dir: Path | None) -> dict[Published, bytes]:
    """Return the files' checked contents. What has to be fetched is cached, unless that is read-only."""
    found = {file: _given(file, spaces_dir) or kept(file, cache_folder()) for file in files}
    missing = [file for file, content in found.items() if not content]
    if missing and (is_forbidden() or not answers(_url(missing[0]))):
        why = f"{OFFLINE} is set" if is_forbidden() else f"{_server()} does not answer"
        raise _unavailable(missing[0], f"it is not in {spaces_dir or 'the cache'}, and {why}")
    if missing:
        log.info("Fetching %d files of the standard meshes into %s", len(missing), cache_folder())
    for file in missing:
        found[file] = _downloaded(file)
        with suppress(OSError):
            save(file, found[file], cache_folder())
    return found


def save(file: Published, content: bytes, folder: Path) -> None:
    """Write a file into a folder that is laid out as --spaces-dir expects."""
    with atomic(folder / file.repository.name / file.path) as partial:
        partial.write_bytes(content)


def check_folder(spaces_dir: Path) -> None:
    if not any(has_content(path) for file in ALL for path in _places(file, spaces_dir)):
        raise InputError(
            f"{spaces_dir} has none of the standard meshes: pass a clone of {RHEMAP.owner}/{RHEMAP.name}, "
            "or a folder that `preemacs fetch` has filled."
        )


def _places(file: Published, folder: Path) -> list[Path]:
    """Return where a file may be, given its repository's clone, the other's, or the folder with both."""
    roots = folder, folder / file.repository.name, folder.absolute().parent / file.repository.name
    return [root / ending for root in roots for ending in (file.path, file.name)]


def _given(file: Published, spaces_dir: Path | None) -> bytes:
    if not spaces_dir or not (path := next(filter(has_content, _places(file, spaces_dir)), None)):
        return b""
    content = path.read_bytes()
    for variant in (content, content.replace(b"\r\n", b"\n")):  # git for Windows changes the ends of lines
        if _is_right(file, variant):
            return variant
    raise InputError(
        f"{path} is damaged, or not the edition that PREEMACS is registered to: "
        f"run `git checkout --force {file.repository.commit}` in that clone, or use `preemacs fetch`."
    )


def kept(file: Published, folder: Path) -> bytes:
    """Return what `save` wrote into a folder, or nothing if that is missing or damaged."""
    path = folder / file.repository.name / file.path
    return content if has_content(path) and _is_right(file, content := path.read_bytes()) else b""


def _downloaded(file: Published) -> bytes:
    import requests  # a slow import

    try:
        answer = requests.get(_url(file), timeout=STALL_SECONDS)
        answer.raise_for_status()
    except OSError as error:  # those of requests are too
        raise _unavailable(file, f"its download failed ({' '.join(str(error).split())[:200]})") from error
    if not _is_right(file, answer.content):
        raise _unavailable(file, "its download has the wrong checksum, as when a network wants a login")
    return answer.content


def _is_right(file: Published, content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == file.sha256


def _server() -> str:
    return (os.environ.get(MIRROR) or SERVER).rstrip("/")


def _url(file: Published) -> str:
    source = file.repository
    return f"{_server()}/{source.owner}/{source.name}/{source.commit}/{file.path}"


def _unavailable(file: Published, why: str) -> UnavailableError:
    source = file.repository
    return UnavailableError(f"{file.name} of {source.owner}/{source.name} is needed, but {why}. {REMEDY}")
