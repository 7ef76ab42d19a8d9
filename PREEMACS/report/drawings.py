"""The pictures that a report draws. Drawing is slow, so they are stored for the next page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from PREEMACS.report.figures import as_jpeg


@dataclass
class Drawings:
    """Collects a page's pictures as JPEG bytes, by their keys in `REPORT_PICTURES`."""

    reusable: Mapping[str, bytes] = field(default_factory=dict)  # stored ones that show the same results
    shown: dict[str, bytes] = field(default_factory=dict)

    def add(self, key: str, draw: Callable[[], Figure], dpi: int = 110) -> None:
        self.shown[key] = self.reusable.get(key) or as_jpeg(draw(), dpi)
