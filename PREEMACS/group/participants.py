"""What a participants table says about each animal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.layout import Animal, Base
from PREEMACS.io.user_tables import NUMBER, SESSION, SUBJECT, Row, plain_name, read_animal_table

THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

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
        """A session's own comes before its subject's. An average has those of all its sessions."""
        if isinstance(animal, Base):
            whole = self.rows.get((animal.subject, None))
            return [whole] if whole else [row for key, row in self.rows.items() if key[0] == animal.subject]
        keys = dict.fromkeys([(animal.subject, animal.session), (animal.subject, None)])
        return [self.rows[key] for key in keys if key in self.rows]

    def described(self, animal: Animal) -> dict[str, str | None]:
        """Its cells as they are written, but with decimal points. Those of an average are its first row's."""
        cells = {
            heading: text for row in reversed(self.rows_of(animal)) for heading, text in row.cells.items()
        }
        plain = {k: text.replace(",", ".") if NUMBER.fullmatch(text) else text for k, text in cells.items()}
        return {name: plain.get(heading) for name, heading in self.columns.items()}

    def value(self, animal: Animal, values: dict[int, Value]) -> Value | None:
        """`values` is a `column`."""
        rows = [row for row in self.rows_of(animal) if row.line in values]
        if isinstance(animal, Base) and len({values[row.line] for row in rows}) > 1:
            raise rows[-1].refusal(
                f"a value of {animal.name} differs between its sessions, and a rate has just one: "
                f"add a row with no {SESSION}."
            )
        return values[rows[0].line] if rows else None

    def column(self, name: str, as_categories: bool = False) -> dict[int, Value]:
        """By line: numbers if the column holds them, and else categories."""
        heading = self.columns[name]
        filled = [row for row in self.rows.values() if heading in row.cells]
        texts = {row.line: " ".join(row.cells[heading].replace("\u2212", "-").split()) for row in filled}
        words = [row for row in filled if not NUMBER.fullmatch(texts[row.line])]
        if as_categories or words:
            if not as_categories:
                _check_categories(words, heading, len(filled))
            return _categories(texts)
        _check_marks(filled, heading)
        return {line: float(text.replace(",", ".")) for line, text in texts.items()}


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


def _check_marks(rows: list[Row], heading: str) -> None:
    marked = [row for row in rows if re.search("[.,]", row.cells[heading])]
    plain = [row for row in rows if re.fullmatch(r"[+-]?[1-9]\d\d", row.cells[heading])]
    doubtful = [row for row in marked if THOUSANDS.fullmatch(row.cells[heading])]
    is_mixed = len({"," in row.cells[heading] for row in marked}) > 1
    if doubtful and (is_mixed or (plain and doubtful == marked)):
        raise doubtful[0].refusal(
            f"{heading} is {doubtful[0].cells[heading]!r}, which may be thousands or decimals: "
            "write the column without thousands marks, and with one kind of decimal mark."
        )
