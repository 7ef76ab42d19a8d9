"""A folder of group results, which each command writes anew."""

import logging
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from matplotlib import rc_context
from matplotlib.figure import Figure

from PREEMACS.engine.ledger import Ledger
from PREEMACS.report.rendering import embedded

WRITTEN = ".written.json"
PRINT_DPI = 400

log = logging.getLogger(__name__)


class Picture(NamedTuple):
    name: str
    source: str  # for a page


@dataclass(frozen=True)
class Draft:
    folder: Path

    def write_figure(self, name: str, figure: Figure) -> Picture:
        """Save a figure as a PDF whose text can be edited, and as a PNG."""
        with rc_context({"pdf.fonttype": 42}):
            figure.savefig(self.folder / f"{name}.pdf", dpi=PRINT_DPI, metadata={"CreationDate": None})
        figure.savefig(png := self.folder / f"{name}.png", dpi=PRINT_DPI)
        return Picture(name, embedded(png.read_bytes()))


@contextmanager
def replacing(folder: Path) -> Iterator[Draft]:
    """Yield a draft that, on success, replaces what we last wrote. The user's changes are set aside."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock", mode=0o666):
        draft = folder / ".draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        try:
            yield Draft(draft)
            _publish(draft, folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _publish(draft: Path, folder: Path) -> None:
    ledger, drafts = Ledger(folder / WRITTEN), {path.name: path for path in draft.iterdir()}
    earlier = folder / f"changed_{time.strftime('%Y%m%dT%H%M%S')}"
    names = {*ledger.entries, *drafts}
    for path in [path for path in folder.iterdir() if path.name in names and path.is_file()]:
        ledger.make_way(path, earlier / path.name)
        path.unlink(missing_ok=True)
    ledger.path.unlink(missing_ok=True)
    ledger.note(drafts)
    for name, path in drafts.items():
        path.replace(folder / name)
