"""Telling free notes from data, and warning that they are passed over."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from PREEMACS.system.wording import MOST_LISTED, listed, shortened

MARKED = re.compile(r"[#*\u2020]+\s|[^\W\d]+ ?:(\s|$)|(note|comment|remark|legend|total)s?$", re.IGNORECASE)
WORD = re.compile(r"[^\W\d_]{2,}")
PROSE_WORDS = 3  # an ID or a category seldom has so many words

log = logging.getLogger(__name__)


def is_marked(text: str) -> bool:
    """Say whether text starts as notes do: with a footnote's sign, a word and a colon, or a heading."""
    return bool(MARKED.match(text))


def is_prose(text: str) -> bool:
    """Say whether the text is marked as a note, or is a phrase of several words."""
    return is_marked(text) or sum(bool(WORD.search(part)) for part in text.split()) >= PROSE_WORDS


def name_note(path: Path, line: int, cells: Sequence[str]) -> None:
    """Warn that a line is not read, in case it was meant as data."""
    text = shortened(", ".join(filter(None, cells)))
    log.warning("%s, line %d is passed over as a note: %r.", path, line, text)


def name_notes(path: Path, notes: Mapping[int, Sequence[str]]) -> None:
    """Name each note by its line, or only list the lines if they are many."""
    if len(notes) > MOST_LISTED:
        log.warning("%s, lines %s are passed over as notes.", path, listed(notes))
    else:
        for line, cells in notes.items():
            name_note(path, line, cells)
