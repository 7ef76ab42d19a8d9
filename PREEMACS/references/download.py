"""Fetching NMT's files from TemplateFlow."""

import hashlib
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import requests
from platformdirs import user_cache_dir

from PREEMACS.errors import InputError
from PREEMACS.references.network import STALL_SECONDS, answers, is_forbidden
from PREEMACS.references.releases import TEMPLATEFLOW_MD5, templateflow_folder, templateflow_needs
from PREEMACS.system.files import atomic, check_writable, has_content

SERVER = "https://templateflow.s3.amazonaws.com"
SKELETON = "templateflow/conf/templateflow-skel.zip"  # the client's tables, and an empty file for each image
GZIP_START = b"\x1f\x8b"

log = logging.getLogger(__name__)


@contextmanager
def filled_home(home: Path | None = None) -> Iterator[Path]:
    """Yield a TemplateFlow home with as much of what we need as could be had.

    It is the given one or the user's own, or a temporary one if that lacks something and is read-only.
    """
    home = Path(home or os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()
    needed = templateflow_needs(home)
    with ExitStack() as cleanup:
        if needed and not is_forbidden() and answers(_url(needed[0])):
            if _is_writable(home):
                log.info("Fetching the atlases from TemplateFlow into %s", home)
            else:
                log.info("Fetching the atlases from TemplateFlow for this folder, as %s is read-only", home)
                home = _mirror(home, Path(cleanup.enter_context(TemporaryDirectory())))
            try:
                _add_name_tables(home)
                _download(templateflow_needs(home))
            except OSError as error:  # those of requests are too
                log.warning("The atlases could not be fetched (%s).", " ".join(str(error).split())[:300])
        yield home


def _is_writable(home: Path) -> bool:
    with suppress(InputError, OSError):
        check_writable(templateflow_folder(home))
        return True
    return False


def _mirror(home: Path, scratch: Path) -> Path:
    """Make `scratch` a home with links to the NMT files that `home` already has, and return it."""
    templateflow_folder(scratch).mkdir()
    with suppress(OSError):  # the folder may be missing, or another user's
        for path in filter(has_content, templateflow_folder(home).iterdir()):
            (templateflow_folder(scratch) / path.name).symlink_to(path)
    return scratch


def _add_name_tables(home: Path) -> None:
    """Unpack TemplateFlow's tables of names without importing its client, which writes to the home."""
    if (home / ".datalad").exists():
        return
    # The client takes a home with any file in it for a complete one, so a new home gets every template.
    prefix = templateflow_folder(home).name if any(home.glob("*")) else ""
    with ZipFile(str(distribution("templateflow").locate_file(SKELETON))) as skeleton:
        for name in skeleton.namelist():
            if name.startswith(prefix) and not os.path.lexists(home / name):
                with suppress(FileExistsError):  # another run is unpacking too
                    skeleton.extract(name, home)


def _download(paths: Sequence[Path]) -> None:
    """Download files whole. TemplateFlow's client would index every template, and keep half a file."""
    with requests.Session() as session:
        for path in paths:
            if path.is_symlink():
                raise OSError(f"{path} is left to `datalad get`")
            answer = session.get(_url(path), timeout=STALL_SECONDS)
            answer.raise_for_status()
            _check(path.name, answer.content)
            with atomic(path) as partial:
                partial.write_bytes(answer.content)


def _check(name: str, content: bytes) -> None:
    """Refuse a download that is not the published file."""
    if not content.startswith(GZIP_START):
        raise OSError(f"the answer for {name} is no image, as when a network wants a login")
    found, published = hashlib.md5(content, usedforsecurity=False).hexdigest(), TEMPLATEFLOW_MD5[name]
    if found != published:
        raise OSError(
            f"{name} has the checksum {found}, not the published {published}, so it was damaged on the way "
            "or TemplateFlow has changed it: if this happens again, use --atlas-dir"
        )


def _url(path: Path) -> str:
    return f"{SERVER}/{path.parent.name}/{path.name}"
