"""Keeping the group page of an output folder up to date."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from PREEMACS.errors import InputError
from PREEMACS.io.dataset import check_format, started_animals
from PREEMACS.io.files import checksum, table_text, write_text
from PREEMACS.io.layout import GROUP_PAGE, GROUP_TABLE
from PREEMACS.report.group import Summary, group_rows, render_group

log = logging.getLogger(__name__)


def write_overview(out: Path) -> Path:
    """Commands on different animals can end together, and the last to write must see them all."""
    check_format(out)
    if not started_animals(out):
        raise InputError(f"{out} holds no animal: run `preemacs run` or `preemacs bids` with that OUT first.")
    with FileLock(out / ".group.lock", mode=0o666):
        summaries = [Summary.of(animal) for animal in started_animals(out)]
        _update(out / GROUP_PAGE, render_group(summaries))
        _set_aside_if_changed(out / GROUP_TABLE, written := out / ".group.sha256")
        _update(out / GROUP_TABLE, table_text(group_rows(summaries)))
        _update(written, checksum(out / GROUP_TABLE))
    return out / GROUP_PAGE


def refresh_overview(out: Path) -> None:
    """After a command's own work, which a failure here must not hide."""
    try:
        with suppress(InputError):
            write_overview(out)
    except OSError as error:
        log.warning("%s could not be updated (%s).", out / GROUP_PAGE, error.strerror)


def _update(path: Path, text: str) -> None:
    if not path.exists() or path.read_bytes() != text.encode(errors="replace"):
        write_text(path, text)


def _set_aside_if_changed(table: Path, written: Path) -> None:
    """It is a likely place for notes and ratings. `written` has the checksum that we left it with."""
    if table.exists() and not (written.exists() and written.read_text() == checksum(table)):
        kept = table.parent / "logs" / f"{table.stem}_{time.strftime('%Y%m%dT%H%M%S')}{table.suffix}"
        kept.parent.mkdir(exist_ok=True)
        table.replace(kept)
        log.warning("%s was changed, so it is now %s. Every command writes that table anew.", table, kept)
