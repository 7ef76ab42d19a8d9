"""Keeping the group page of an output folder up to date."""

import logging
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from PREEMACS.errors import InputError
from PREEMACS.io.files import table_text, write_text
from PREEMACS.io.layout import GROUP_PAGE, GROUP_TABLE, check_format, started_animals
from PREEMACS.report.group import Summary, group_rows, render_group

log = logging.getLogger(__name__)


def write_overview(out: Path) -> Path:
    """Commands on different animals can end together, and the last to write must see them all."""
    check_format(out)
    if not started_animals(out):
        raise InputError(f"{out} holds no animal: run `preemacs run` or `preemacs bids` with that OUT first.")
    with FileLock(out / ".group.lock", mode=0o666):
        summaries = [Summary.of(animal) for animal in started_animals(out)]
        for name, text in {
            GROUP_PAGE: render_group(summaries),
            GROUP_TABLE: table_text(group_rows(summaries)),
        }.items():
            if not (out / name).exists() or (out / name).read_bytes() != text.encode():
                write_text(out / name, text)
    return out / GROUP_PAGE


def refresh_overview(out: Path) -> None:
    """After a command's own work, which a failure here must not hide."""
    try:
        with suppress(InputError):
            write_overview(out)
    except OSError as error:
        log.warning("%s could not be updated (%s).", out / GROUP_PAGE, error.strerror)
