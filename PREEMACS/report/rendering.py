"""Rendering the HTML templates, with every value escaped."""

import re
from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader

from PREEMACS.quality.glossary import figure
from PREEMACS.version import __version__


def rendered(page: str, content: dict[str, Any]) -> str:
    pages = Environment(loader=PackageLoader("PREEMACS.report", "pages"), autoescape=True, lstrip_blocks=True)
    pages.filters["figure"] = figure
    pages.tests["citing"] = _is_citing
    return pages.get_template(page).render(content, version=__version__)


def _is_citing(text: str, author: str, year: int) -> bool:
    return bool(re.search(rf"{author}( et al\.| and [\w ]+)?(, | \(){year}", text))


def embedded(image: bytes) -> str:
    return f"data:image/{'png' if image.startswith(b'PNG', 1) else 'jpeg'};base64,{b64encode(image).decode()}"
