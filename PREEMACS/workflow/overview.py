"""Keeping the group page of an output folder up to date."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from PREEMACS.engine.ledger import Ledger
from PREEMACS.errors import InputError
from PREEMACS.io.dataset import check_format, ignore_lone_sidecars, started_animals
from PREEMACS.io.files import table_text, write_json, write_text
from PREEMACS.io.layout import GROUP_PAGE, GROUP_TABLE
from PREEMACS.report.group import Summary, group_rows, render_group

log = logging.getLogger(__name__)


def write_overview(out: Path) -> Path:
    """Write the page and table of all animals. It locks, since several commands can end together."""
    check_format(out)
    if not started_animals(out):
        raise InputError(f"{out} holds no animal: run `preemacs run` or `preemacs bids` with that OUT first.")
    with FileLock(out / ".group.lock", mode=0o666):
        summaries = [Summary.of(animal) for animal in started_animals(out)]
        ignore_lone_sidecars(out, [summary.animal for summary in summaries])
        _update(out / GROUP_PAGE, render_group(summaries))
        table, ledger = out / GROUP_TABLE, _ledger(out)
        ledger.make_way(table, out / "logs" / f"{table.stem}_{time.strftime('%Y%m%dT%H%M%S')}.tsv")
        _update(table, table_text(group_rows(summaries)))
        ledger.note({table.name: table})
    return out / GROUP_PAGE


def refresh_overview(out: Path) -> None:
    """Update the overview after a command's own work, which a failure here must not hide."""
    try:
        with suppress(InputError):
            write_overview(out)
    except OSError as error:
        log.warning("%s could not be updated (%s).", out / GROUP_PAGE, error.strerror)


def _update(path: Path, text: str) -> None:
    if not path.exists() or path.read_bytes() != text.encode(errors="replace"):
        write_text(path, text)


def _ledger(out: Path) -> Ledger:
    """Return the ledger of the table, which is a likely place for a user's notes and ratings."""
    ledger, earlier = Ledger(out / ".group.json"), out / ".group.sha256"
    if earlier.exists():  # release 0.6.0 kept the bare checksum
        write_json(ledger.path, {GROUP_TABLE: earlier.read_text()})
        earlier.unlink()
    return ledger
