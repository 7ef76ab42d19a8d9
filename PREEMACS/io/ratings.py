"""The ratings and notes that a user has given to the animals of an output folder."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from PREEMACS.io.dataset import started_animals
from PREEMACS.io.files import write_table
from PREEMACS.io.layout import RATINGS_TABLE, OutputPaths
from PREEMACS.io.user_tables import SESSION, SUBJECT, Row, by_likeness, read_animal_table

EXCLUDE = "exclude"
RATINGS = ("good", "doubtful", EXCLUDE)

log = logging.getLogger(__name__)


class Rating(NamedTuple):
    word: str = ""  # one of RATINGS, or nothing
    note: str = ""


def read_ratings(out: Path) -> dict[str, Rating]:
    """Return the ratings by the animals' names. A row without a session is for those that have no other."""
    ratings: dict[str, Rating] = {}
    for row, animals in sorted(_matched(out), key=lambda pair: SESSION in pair[0].cells):
        if (word := row.cells.get("rating", "").lower()) not in ("", *RATINGS):
            raise row.refusal(f"the rating is {row.cells['rating']!r}: write good, doubtful or exclude.")
        if not animals:
            log.warning("%s, line %d, names no animal of %s.", row.path, row.line, out)
        ratings |= {animal.name: Rating(word, _as_typed(row.cells.get("note", ""))) for animal in animals}
    return ratings


def save_rating(animal: OutputPaths, rating: Rating) -> None:
    """Put an animal's rating in the table, and keep the other rows and any columns that were added."""
    with FileLock(animal.out / ".ratings.lock", mode=0o666):
        rows: list[dict[str, str | None]] = []
        own = dict(zip((SUBJECT, SESSION), [*animal.entities, None], strict=False))
        for row, animals in _matched(animal.out):
            cells: dict[str, str | None] = {column: _as_typed(text) for column, text in row.cells.items()}
            if animals == [animal] and (SESSION in cells) == bool(animal.session):
                own = cells | own
            else:
                rows.append(cells)
        rows.append(own | {"rating": rating.word or None, "note": " ".join(rating.note.split()) or None})
        columns = dict.fromkeys([SUBJECT, SESSION, "rating", "note", *(name for row in rows for name in row)])
        rows.sort(key=lambda row: (row[SUBJECT], row.get(SESSION) or ""))
        write_table(animal.out / RATINGS_TABLE, [columns | row for row in rows])


def _matched(out: Path) -> Iterator[tuple[Row, Sequence[OutputPaths]]]:
    """Yield each row of the table with the animals that it names."""
    if not (path := out / RATINGS_TABLE).exists():
        return
    scans: dict[str | None, list[OutputPaths]] = {}
    for animal in (everyone := started_animals(out)):
        scans.setdefault(animal.subject, []).append(animal)
    alike = by_likeness(animal.subject for animal in everyone)
    for row in map(with_session_apart, read_animal_table(path)):
        own = scans.get(row.known_subject(alike), [])
        if SESSION in row.cells:
            session = row.known_label(SESSION, [animal.session for animal in own if animal.session])
            yield row, [one for one in own if session and one.session == session]
        else:
            yield row, [one for one in own if not one.session] or own


def with_session_apart(row: Row) -> Row:
    """Split an ID that is written as a report is named, such as sub-01_ses-2."""
    subject, joined, session = row.cells[SUBJECT].partition("_ses-")
    if joined and row.cells.get(SESSION, session).removeprefix("ses-").lstrip("0") != session.lstrip("0"):
        raise row.refusal(f"its {SUBJECT} and {SESSION} name different sessions: correct one of them.")
    return Row(row.path, row.line, row.cells | {SUBJECT: subject} | ({SESSION: session} if joined else {}))


def _as_typed(cell: str) -> str:
    """Take out the marks that keep a spreadsheet from running a note."""
    return re.sub(r"(^\s*|[,;])'(?=[-=+@])", r"\1", cell)
