"""What a participants table says about each animal."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.group.levels import levels_of
from PREEMACS.io.layout import AveragePaths, OutputPaths
from PREEMACS.io.user_tables import (
    NUMBER,
    SESSION,
    SUBJECT,
    Row,
    by_likeness,
    number_column,
    plain_name,
    read_animal_table,
)

DASHES = "-\u2013\u2014\u2212"
PLACEHOLDER = re.compile(rf"[{DASHES}?.]+|#[A-Z/0]+[!?]")  # or a spreadsheet's error

Value = float | str


def are_categories(values: Sequence[Value]) -> bool:
    """Return whether a column parts the scans into groups, as words do, or just two numbers."""
    return isinstance(values[0], str) or len(set(values)) == 2


@dataclass(frozen=True)
class Participants:
    path: Path
    rows: dict[tuple[str, str | None], Row]  # by subject, and by session or None for all of them
    strangers: list[str]  # listed, but not in the output folder

    @classmethod
    def read(cls, path: Path, animals: Sequence[OutputPaths]) -> "Participants":
        rows: dict[tuple[str, str | None], Row] = {}
        strangers, labels = [], defaultdict[str | None, set[str]](set)
        for animal in animals:
            labels[animal.subject] |= {animal.session} if animal.session else set()
        alike = by_likeness(animal.subject for animal in animals)
        for row in read_animal_table(path):
            subject = row.known_subject(alike)
            sessions = labels[subject]
            session = row.known_label(SESSION, sessions)
            if subject is None or (sessions and SESSION in row.cells and session is None):
                strangers.append(" ".join(row.cells[key] for key in (SUBJECT, SESSION) if key in row.cells))
            elif rows.setdefault((subject, session), row).cells != row.cells:
                raise row.refusal(f"sub-{subject} is listed twice: delete one of the rows.")
        if not rows:
            raise InputError(f"{path} lists none of the processed animals: check its {SUBJECT} column.")
        return cls(path, rows, strangers)

    @cached_property
    def columns(self) -> dict[str, str]:
        """The heading of each column, by the name that a formula uses for it."""
        headings = dict.fromkeys(heading for row in self.rows.values() for heading in row.cells)
        named: dict[str, str] = {}
        for heading in (heading for heading in headings if heading not in (SUBJECT, SESSION)):
            name = plain_name(heading)
            if name and named.setdefault(name, heading) != heading:
                raise InputError(f"{self.path} has two columns that read as {name}: rename one of them.")
        return named

    def rows_of(self, animal: OutputPaths) -> list[Row]:
        """Return a session's row and then its subject's, or for an average the subject's row first."""
        if isinstance(animal, AveragePaths):
            return sorted(self._by_subject[animal.subject], key=lambda row: SESSION in row.cells)
        keys = dict.fromkeys([(animal.subject, animal.session), (animal.subject, None)])
        return [self.rows[key] for key in keys if key in self.rows]

    @cached_property
    def _by_subject(self) -> dict[str, list[Row]]:
        rows = defaultdict(list)
        for (subject, _), row in self.rows.items():
            rows[subject].append(row)
        return rows

    @cached_property
    def _levels(self) -> dict[str, dict[str, str]]:
        """The level of each cell's text, by column."""
        return {
            name: levels_of(name, [row.cells[heading] for row in self.rows.values() if heading in row.cells])
            for name, heading in self.columns.items()
        }

    def described(self, animal: OutputPaths) -> dict[str, str | None]:
        """Return an animal's cells for a tidy table, with None for those that differ between sessions."""
        texts = {
            name: {self._tidied(name, row.cells[heading]) for row in self._deciding(animal, heading)}
            for name, heading in self.columns.items()
        }
        return {name: own.pop() if len(own) == 1 else None for name, own in texts.items()}

    def _tidied(self, name: str, text: str) -> str:
        number = text.replace("\u2212", "-")
        return number.replace(",", ".") if NUMBER.fullmatch(number) else self._levels[name][text]

    def value(self, animal: OutputPaths, name: str, values: dict[int, Value]) -> Value | None:
        """Return an animal's value in the column `name`, whose `values` come from `column`."""
        rows = self._deciding(animal, self.columns[name])
        if len({values[row.line] for row in rows}) > 1:
            raise rows[-1].refusal(
                f"the {name} of {animal.name} differs between its sessions, and a rate has just one: "
                f"give it in a row with no {SESSION}."
            )
        return values[rows[0].line] if rows else None

    def _deciding(self, animal: OutputPaths, heading: str) -> list[Row]:
        rows = [row for row in self.rows_of(animal) if heading in row.cells]
        by_session = isinstance(animal, AveragePaths) and all(SESSION in row.cells for row in rows)
        return rows if by_session else rows[:1]

    def column(self, name: str, as_categories: bool = False) -> dict[int, Value]:
        """Return a column's values by line: numbers if it holds them, and otherwise categories."""
        heading = self.columns[name]
        filled = [row for row in self.rows.values() if heading in row.cells]
        words = [row for row in filled if not NUMBER.fullmatch(row.cells[heading].replace("\u2212", "-"))]
        if as_categories or words:
            if not as_categories:
                _check_categories(words, heading, len(filled))
            _check_placeholders(filled, heading)
            return {row.line: self._levels[name][row.cells[heading]] for row in filled}
        return {**number_column(filled, heading)}


def _check_categories(words: list[Row], heading: str, filled: int) -> None:
    """Refuse words in a column of ages or dates, which would otherwise be fitted as categories."""
    if len(words) < filled or all(row.cells[heading][0].isdigit() for row in words):
        raise words[0].refusal(
            f"{heading} is {words[0].cells[heading]!r}, in a column that looks like numbers: "
            "write a plain number or n/a, or mark the column as categories with C(...) in the formula."
        )


def _check_placeholders(rows: list[Row], heading: str) -> None:
    is_signed = any(row.cells[heading] == "+" for row in rows)
    for row in rows:
        if PLACEHOLDER.fullmatch(text := row.cells[heading]) and not (is_signed and text in DASHES):
            raise row.refusal(f"{heading} is {text!r}, which names no category: write one, or n/a.")
