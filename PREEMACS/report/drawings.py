"""A page's pictures and 3-D scene. Drawing is slow, so an earlier page's are reused where they still hold."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from PREEMACS.report.figures import as_jpeg
from PREEMACS.report.rendering import embedded

PICTURE = r'<img id="(\w+)" src="(data:image/\w+;base64,[\w+/=]+)"'
SCENE = r'<script id="scene" type="application/json">([^<]+)</script>'


@dataclass
class Drawings:
    earlier_page: str = ""
    pictures: dict[str, str] = field(default_factory=dict)  # as data URLs

    def __post_init__(self) -> None:
        self._earlier = dict(re.findall(PICTURE, self.earlier_page))

    def add(self, key: str, draw: Callable[[], Figure], dpi: int = 110) -> None:
        self.pictures[key] = self._earlier.get(key) or embedded(as_jpeg(draw(), dpi))

    def scene(self, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        earlier = re.search(SCENE, self.earlier_page)
        return json.loads(earlier[1]) if earlier else make()
