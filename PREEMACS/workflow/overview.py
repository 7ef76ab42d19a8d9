"""Keeping the overview of an output folder up to date, and marking the pages that no longer are."""

import logging
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from PREEMACS.errors import InputError
from PREEMACS.outputs.dataset import check_format, ignore_lone_sidecars, started_animals
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.freshness import mark_group_results
from PREEMACS.outputs.layout import GROUP_PAGE, GROUP_TABLE, OutputPaths
from PREEMACS.outputs.pages import tend
from PREEMACS.outputs.roll import call_roll
from PREEMACS.report.group import Summary, group_rows, render_group
from PREEMACS.system.files import table_text, write_text

log = logging.getLogger(__name__)


def write_overview(out: Path) -> Path:
    """Write the page and table of all animals. It locks, since several commands can end together."""
    check_format(out)
    if not started_animals(out):
        raise InputError(f"{out} holds no animal: run `preemacs run` or `preemacs bids` with that OUT first.")
    with FileLock(out / ".group.lock", mode=0o666):
        call_roll(top := out.resolve())
        summaries = [*map(_tended, started_animals(out))]
        for average in {one.animal.average for one in summaries if one.animal.session}:
            with suppress(PermissionError):
                tend(average)
        mark_group_results(top, {one.animal: one.state for one in summaries})
        ignore_lone_sidecars(out, [summary.animal for summary in summaries])
        with ResultFolder(top, top).replacing() as draft:
            write_text(draft / GROUP_PAGE, render_group(summaries))
            write_text(draft / GROUP_TABLE, table_text(group_rows(summaries)))
    return out / GROUP_PAGE


def refresh_overview(out: Path) -> None:
    """Update the overview after a command's own work, which a failure here must not hide."""
    try:
        with suppress(InputError):
            write_overview(out)
    except OSError as error:
        log.warning("%s could not be updated (%s).", out / GROUP_PAGE, error.strerror)


def _tended(animal: OutputPaths) -> Summary:
    try:
        return Summary.of(animal, tend(animal))
    except PermissionError:  # it may be a colleague's
        return Summary.of(animal)
