"""The ratings and notes that a user has given to the animals of an output folder."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from PREEMACS.formats.roster import Roster, likeness
from PREEMACS.formats.table_edits import put_cells
from PREEMACS.formats.user_tables import SESSION, SUBJECT, Row, read_animal_table
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.layout import RATINGS_TABLE, OutputPaths
from PREEMACS.system.files import write_text
from PREEMACS.system.wording import listed

EXCLUDE = "exclude"
RATINGS = ("good", "doubtful", EXCLUDE)

log = logging.getLogger(__name__)


class Rating(NamedTuple):
    word: str = ""  # one of RATINGS, or nothing
    note: str = ""


def read_ratings(out: Path, among: Sequence[OutputPaths] | None = None) -> dict[str, Rating]:
    """Return the ratings by the animals' names. A subject's row rates its sessions that have no row.

    Without `among`, it reads those of all the folder's animals, and warns of a row that names none.
    """
    ratings, unused = dict[str, Rating](), []
    for row, animals in sorted(_matched(out, among), key=lambda pair: SESSION in pair[0].cells):
        if (word := row.cells.get("rating", "").lower()) not in ("", *RATINGS):
            raise row.refusal(f"the rating is {row.cells['rating']!r}: write good, doubtful or exclude.")
        if not animals and among is None:
            unused.append(row.line)
        ratings |= {animal.name: Rating(word, _as_typed(row.cells.get("note", ""))) for animal in animals}
    if unused:
        log.warning("%s, line %s, names no animal of %s.", out / RATINGS_TABLE, listed(sorted(unused)), out)
    return ratings


def check_exclusions(out: Path, among: Sequence[OutputPaths]) -> None:
    """Refuse a row that excludes none of these animals, since the one that it means would stay in."""
    for row, animals in _matched(out, among):
        if not animals and row.cells.get("rating", "").lower() == EXCLUDE:
            raise row.refusal(f"it excludes a scan that {out} does not have: correct it, or delete the row.")


def save_rating(animal: OutputPaths, rating: Rating, seen: Rating | None = None) -> Rating:
    """Put an animal's rating in its row of the table, and return what that then holds.

    `seen` is the rating that the user started from. A field that they did not change keeps any change
    that someone else has made meanwhile, and a note that both have changed keeps both texts.
    """
    with FileLock(animal.out / ".ratings.lock", mode=0o666):
        if not (path := animal.out / RATINGS_TABLE).exists():
            write_text(path, "\t".join([SUBJECT, SESSION, "rating", "note"]) + "\n")
        # Only subjects with a like label could be meant by the same row.
        kin = [
            one for one in started_animals(animal.out) if likeness(one.subject) == likeness(animal.subject)
        ]
        stored = read_ratings(animal.out, kin).get(animal.name, Rating())
        new = _merged(stored, rating._replace(note=" ".join(rating.note.split())), seen or stored)
        rows = (row for row, own in _matched(animal.out, kin) if own == [animal])
        lines = [row.line for row in rows if (SESSION in row.cells) == bool(animal.session)]
        cells = {} if lines else dict(zip((SUBJECT, SESSION), animal.entities, strict=False))
        for column, text, before in zip(("rating", "note"), new, stored, strict=True):
            if text != before or not lines:
                cells[column] = text or "n/a"
        if new != stored:
            put_cells(path, max(lines, default=None), cells)
        return new


def _merged(stored: Rating, given: Rating, seen: Rating) -> Rating:
    word = stored.word if given.word == seen.word else given.word
    if given.note == seen.note:
        return Rating(word, stored.note)
    if stored.note == seen.note or stored.note in given.note:
        return Rating(word, given.note)
    return Rating(word, f"{stored.note} | {given.note}" if given.note else stored.note)


def _matched(out: Path, among: Sequence[OutputPaths] | None) -> Iterator[tuple[Row, Sequence[OutputPaths]]]:
    """Yield each row of the table with the animals that it names."""
    if not (path := out / RATINGS_TABLE).exists():
        return
    animals = {(one.subject, one.session): one for one in (started_animals(out) if among is None else among)}
    roster = Roster(animals)
    for row in read_animal_table(path):
        subject, session = labels = roster.match(row)
        if labels in animals:
            yield row, [animals[labels]]
        elif session is None:
            yield row, [animals[subject, one] for one in sorted(roster.sessions.get(subject, ()))]
        else:
            yield row, []


def _as_typed(cell: str) -> str:
    """Take out the marks that keep a spreadsheet from running a note."""
    return re.sub(r"(^\s*|[,;])'(?=[-=+@])", r"\1", cell)
