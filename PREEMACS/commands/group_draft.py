"""The folder in which a group's results are written, before they replace the earlier ones."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from PREEMACS.report.plain_text import with_plain_text
from PREEMACS.report.rendering import embedded

PRINT_DPI = 400


class Picture(NamedTuple):
    name: str
    source: str  # for a page


@dataclass(frozen=True)
class Draft:
    folder: Path

    def write_figure(self, name: str, figure: Figure) -> Picture:
        """Save a figure as a PDF whose text can be edited, and as a PNG."""
        with rc_context({"pdf.fonttype": 42}):
            with_plain_text(figure).savefig(
                self.folder / f"{name}.pdf", dpi=PRINT_DPI, metadata={"CreationDate": None}
            )
        figure.savefig(png := self.folder / f"{name}.png", dpi=PRINT_DPI)
        return Picture(name, embedded(png.read_bytes()))
