"""A folder of group results, which each command writes anew."""

import logging
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock
from matplotlib import rc_context
from matplotlib.figure import Figure

from PREEMACS.io.files import checksum, read_json_or_nothing, write_json
from PREEMACS.io.gifti import write_values
from PREEMACS.io.layout import SIDES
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

    def write_maps(self, ending: str, maps: Mapping[str, np.ndarray]) -> None:
        """Each has the left hemisphere's 41k vertices, then the right's."""
        for n, side in enumerate(SIDES):
            path = self.folder / f"hemi-{side}_space-PREEMACS_den-41k_{ending}.shape.gii"
            write_values(path, {name: np.split(values, 2)[n] for name, values in maps.items()}, side)

    def write_figure(self, name: str, figure: Figure) -> Picture:
        """As a PDF whose text can be edited, and as a PNG."""
        with rc_context({"pdf.fonttype": 42}):
            figure.savefig(self.folder / f"{name}.pdf", dpi=PRINT_DPI, metadata={"CreationDate": None})
        figure.savefig(png := self.folder / f"{name}.png", dpi=PRINT_DPI)
        return Picture(name, embedded(png.read_bytes()))


@contextmanager
def replacing(folder: Path) -> Iterator[Draft]:
    """On success the draft replaces what we last wrote. A file that the user has changed is set aside."""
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
    before, now = (
        read_json_or_nothing(folder / WRITTEN),
        {path.name: checksum(path) for path in draft.iterdir()},
    )
    earlier = folder / f"changed_{time.strftime('%Y%m%dT%H%M%S')}"
    for path in [path for path in folder.iterdir() if path.name in {*before, *now} and path.is_file()]:
        if checksum(path) in (before.get(path.name), now.get(path.name)):
            path.unlink()
        else:
            earlier.mkdir(exist_ok=True)
            log.warning("%s was changed, so it is now %s.", path, path.rename(earlier / path.name))
    write_json(folder / WRITTEN, now)
    for name in now:
        (draft / name).replace(folder / name)
