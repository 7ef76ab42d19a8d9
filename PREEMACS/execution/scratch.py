"""Sending the temporary files of ANTs, dcm2niix and the rest to the user's work folder."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from PREEMACS.execution.settings import PLAIN_PATH
from PREEMACS.system.environment import environment
from PREEMACS.system.files import check_writable


@contextmanager
def scratch_in(work_dir: Path | None) -> Iterator[None]:
    """Make `work_dir` the temporary folder of this process and its children, inside the block only."""
    if not work_dir:
        yield
        return
    check_writable(folder := work_dir.resolve())
    is_new, before = not folder.exists(), tempfile.tempdir
    folder.mkdir(parents=True, exist_ok=True)
    try:
        tempfile.tempdir = _plain_path(folder)
        with environment(TMPDIR=tempfile.tempdir):
            yield
    finally:
        tempfile.tempdir = before
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # a refused command leaves nothing


def _plain_path(folder: Path) -> str:
    """Return the folder or a link to it, since ANTs reads commas and brackets in a path as syntax."""
    if PLAIN_PATH.fullmatch(str(folder)):
        return str(folder)
    with suppress(FileExistsError):
        (link := Path(_link_holder(folder).name, "work")).symlink_to(folder)
    return str(link)


@cache
def _link_holder(folder: Path) -> tempfile.TemporaryDirectory[str]:
    """Return a place for the link to `folder`. It lasts until exit, as libraries keep temporary paths."""
    return tempfile.TemporaryDirectory(prefix="preemacs-")
