"""What a participants table says about each animal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.layout import Animal, Base
from PREEMACS.io.user_tables import (
    NUMBER,
    SESSION,
    SUBJECT,
    Row,
    number_column,
    plain_name,
    read_animal_table,
)

DASHES = "-\u2013\u2014\u2212"
PLACEHOLDER = re.compile(rf"[{DASHES}?.]+|#[A-Z/0]+[!?]")  # or a spreadsheet's error

Value = float | str


@dataclass(frozen=True)
class Participants:
    path: Path
    rows: dict[tuple[str, str | None], Row]  # by subject, and by session or None for all of them
    strangers: list[str]  # listed, but not in the output folder

    @classmethod
    def read(cls, path: Path, animals: Sequence[Animal]) -> "Participants":
        rows: dict[tuple[str, str | None], Row] = {}
        strangers = []
        for row in read_animal_table(path):
            subject = row.known_label(SUBJECT, {animal.subject for animal in animals})
            sessions = {animal.session for animal in animals if animal.subject == subject and animal.session}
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
        """Each one's heading, by the name that a formula knows it by."""
        headings = dict.fromkeys(heading for row in self.rows.values() for heading in row.cells)
        named: dict[str, str] = {}
        for heading in (heading for heading in headings if heading not in (SUBJECT, SESSION)):
            name = plain_name(heading)
            if name and named.setdefault(name, heading) != heading:
                raise InputError(f"{self.path} has two columns that read as {name}: rename one of them.")
        return named

    def rows_of(self, animal: Animal) -> list[Row]:
        """A session's own comes before its subject's. For an average, all sessions' follow the subject's."""
        if isinstance(animal, Base):
            own = [row for key, row in self.rows.items() if key[0] == animal.subject]
            return sorted(own, key=lambda row: SESSION in row.cells)
        keys = dict.fromkeys([(animal.subject, animal.session), (animal.subject, None)])
        return [self.rows[key] for key in keys if key in self.rows]

    def described(self, animal: Animal) -> dict[str, str | None]:
        """Its cells as they are written, but with decimal points. None where they differ by session."""
        texts = {
            name: {row.cells[heading] for row in self._deciding(animal, heading)}
            for name, heading in self.columns.items()
        }
        return {name: _plain(own.pop()) if len(own) == 1 else None for name, own in texts.items()}

    def value(self, animal: Animal, name: str, values: dict[int, Value]) -> Value | None:
        """`values` is the `column` of that name."""
        rows = self._deciding(animal, self.columns[name])
        if len({values[row.line] for row in rows}) > 1:
            raise rows[-1].refusal(
                f"the {name} of {animal.name} differs between its sessions, and a rate has just one: "
                f"give it in a row with no {SESSION}."
            )
        return values[rows[0].line] if rows else None

    def _deciding(self, animal: Animal, heading: str) -> list[Row]:
        rows = [row for row in self.rows_of(animal) if heading in row.cells]
        return rows if isinstance(animal, Base) and all(SESSION in row.cells for row in rows) else rows[:1]

    def column(self, name: str, as_categories: bool = False) -> dict[int, Value]:
        """By line: numbers if the column holds them, and else categories."""
        heading = self.columns[name]
        filled = [row for row in self.rows.values() if heading in row.cells]
        texts = {row.line: " ".join(row.cells[heading].replace("\u2212", "-").split()) for row in filled}
        words = [row for row in filled if not NUMBER.fullmatch(texts[row.line])]
        if as_categories or words:
            if not as_categories:
                _check_categories(words, heading, len(filled))
            _check_placeholders(filled, heading)
            return _categories(texts)
        return {**number_column(filled, heading)}


def _plain(text: str) -> str:
    number = text.replace("\u2212", "-")
    return number.replace(",", ".") if NUMBER.fullmatch(number) else text


def _categories(texts: dict[int, str]) -> dict[int, Value]:
    """Control and control are one, and so are 1 and 1.0."""
    whole = {line: re.sub(r"^(\d+)[.,]0+$", r"\1", text) for line, text in texts.items()}
    spellings = {text.casefold(): text for text in sorted(whole.values())}
    return {line: spellings[text.casefold()] for line, text in whole.items()}


def _check_categories(words: list[Row], heading: str, filled: int) -> None:
    """Ages or dates that were taken for categories would give a model that no one meant."""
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
