"""Fetching NMT's files into the TemplateFlow home. It is the product's only use of the network."""

import logging
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import requests
from platformdirs import user_cache_dir

from PREEMACS.atlases.releases import templateflow_needs
from PREEMACS.io.files import atomic

SERVER = "https://templateflow.s3.amazonaws.com"
OFFLINE = "PREEMACS_OFFLINE"
ANSWER_SECONDS, STALL_SECONDS = 4.0, 15.0
GZIP_START = b"\x1f\x8b"

log = logging.getLogger(__name__)


def filled_home() -> Path:
    """The TemplateFlow home, with as much of what we need as could be had."""
    home = Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()
    needed = templateflow_needs(home)
    if needed and os.environ.get(OFFLINE, "0") in ("", "0") and _answers(_url(needed[0])):
        log.info("Fetching the atlases from TemplateFlow into %s", home)
        try:
            _add_name_tables(home)
            _download(needed)
        except OSError as error:  # those of requests are too
            log.warning("The atlases could not be fetched (%s).", " ".join(str(error).split())[:200])
    return home


def _add_name_tables(home: Path) -> None:
    """They come with the client, whose mere import writes to the home."""
    from templateflow.conf.cache import CacheConfig, TemplateFlowCache

    if not (home / ".datalad").exists():
        cache = TemplateFlowCache(CacheConfig(home, use_datalad=False))
        cache.update(local=True, overwrite=False, silent=True)


def _download(paths: Sequence[Path]) -> None:
    """The client's own download would index every template first, and would keep half a file."""
    with requests.Session() as session:
        for path in paths:
            if path.is_symlink():
                raise OSError(f"{path} is left to `datalad get`")
            answer = session.get(_url(path), timeout=STALL_SECONDS)
            answer.raise_for_status()
            if not answer.content.startswith(GZIP_START):
                raise OSError(f"the answer for {path.name} is no image, as when a network wants a login")
            with atomic(path) as partial:
                partial.write_bytes(answer.content)


def _answers(url: str) -> bool:
    """In a thread, since no timeout covers the look-up of a name."""
    answered = threading.Event()

    def ask() -> None:
        with suppress(OSError):
            requests.head(url, timeout=ANSWER_SECONDS)
            answered.set()

    asking = threading.Thread(target=ask, daemon=True)
    asking.start()
    asking.join(ANSWER_SECONDS)
    return answered.is_set()


def _url(path: Path) -> str:
    return f"{SERVER}/{path.parent.name}/{path.name}"
