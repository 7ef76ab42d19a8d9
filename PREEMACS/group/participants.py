"""What a participants table says about each animal."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from PREEMACS.errors import InputError
from PREEMACS.formats.roster import Labels, Roster, one_row_each
from PREEMACS.formats.time_units import PARTICIPANTS, YEARS_PER_UNIT, is_age, unit_in_name, unit_of
from PREEMACS.formats.unknowns import check_measurements
from PREEMACS.formats.user_tables import (
    DATA_FRAME,
    NUMBER,
    SESSION,
    SUBJECT,
    Row,
    number_column,
    plain_name,
    read_animal_table,
)
from PREEMACS.group.levels import levels_of
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.system.wording import first_few, shortened

if TYPE_CHECKING:
    from pandas import DataFrame

DASHES = "-\u2013\u2014\u2212"
# What people and spreadsheets put where there is no value, such as ?, -99 or #DIV/0!.
PLACEHOLDER = re.compile(rf"[{DASHES}?.]+|[{DASHES}]99+|#[A-Z/0]+[!?]")
MAX_LEVEL_LETTERS = 80  # levels go into the names of files

Value = float | str


def are_categories(values: Sequence[Value]) -> bool:
    """Return whether a column parts the scans into groups, which words do, and so do just two numbers."""
    return isinstance(values[0], str) or len(set(values)) == 2


@dataclass(frozen=True)
class Participants:
    """The rows of a participants table that belong to the animals of an output folder."""

    path: Path  # for a DataFrame, only a name for messages
    rows: dict[Labels, list[Row]]  # where two rows have a column, the first wins
    strangers: list[str]  # the first few animals that are listed, but are not in the output folder
    categorical: frozenset[str] = frozenset()  # the columns whose type in a DataFrame says so

    @classmethod
    def read(cls, source: "Path | DataFrame", animals: Sequence[OutputPaths]) -> "Participants":
        """Read a table. A dataset's participants.tsv, even a missing one, is joined with sessions files."""
        path = source if isinstance(source, Path) else DATA_FRAME
        roster = Roster((animal.subject, animal.session) for animal in animals)
        joined = one_row_each(_session_rows(path.parent, roster)) if path.name == PARTICIPANTS else {}
        matches, strangers = [], []
        for row in read_animal_table(source) if path.exists() or not joined else ():
            labels = roster.match(row)
            if not roster.sessions.get(labels.subject):  # its one scan was run without a session label
                labels = Labels(labels.subject)
            if labels in roster:
                matches.append((labels, row))
            else:
                strangers.append(" ".join(row.cells[key] for key in (SUBJECT, SESSION) if key in row.cells))
        rows = {labels: [row] for labels, row in one_row_each(matches).items()}
        for labels, row in joined.items():
            rows.setdefault(labels, []).insert(0, row)
        if not rows:
            raise InputError(f"{path} lists none of the processed animals: check its {SUBJECT} column.")
        typed = [] if isinstance(source, Path) else source.select_dtypes("category").columns
        return cls(path, rows, first_few(strangers), frozenset(plain_name(str(one).lower()) for one in typed))

    @cached_property
    def columns(self) -> dict[str, str]:
        """The heading of each column, by the name that a formula uses for it."""
        headings = dict.fromkeys(
            heading for own in self.rows.values() for row in own for heading in row.cells
        )
        named: dict[str, str] = {}
        for heading in (heading for heading in headings if heading not in (SUBJECT, SESSION)):
            name = plain_name(heading)
            if name and named.setdefault(name, heading) != heading:
                raise InputError(
                    f"{self.path} has two columns that read as {shortened(name)}: rename one of them."
                )
        return named

    def rows_of(self, animal: OutputPaths) -> list[Row]:
        """Return a session's row and then its subject's, or for an average the subject's row first."""
        if isinstance(animal, AveragePaths):
            return sorted(self._by_subject[animal.subject], key=lambda row: SESSION in row.cells)
        keys = dict.fromkeys([Labels(animal.subject, animal.session), Labels(animal.subject)])
        return [row for key in keys for row in self.rows.get(key, ())]

    @cached_property
    def _by_subject(self) -> dict[str, list[Row]]:
        rows = defaultdict[str, list[Row]](list)
        for (subject, _), own in self.rows.items():
            rows[subject] += own
        return rows

    @cached_property
    def _levels(self) -> dict[str, dict[str, str]]:
        """The level of each cell's text, by column."""
        return {
            name: levels_of(name, [row.cells[heading] for row in self.filled(heading)])
            for name, heading in self.columns.items()
        }

    def described(self, animal: OutputPaths) -> dict[str, str | None]:
        """Return an animal's cells for a tidy table, with None for those that differ between sessions."""
        texts = {
            name: {self._tidied(name, row) for row in self._deciding(animal, heading)}
            for name, heading in self.columns.items()
        }
        return {name: own.pop() if len(own) == 1 else None for name, own in texts.items()}

    def _tidied(self, name: str, row: Row) -> str:
        if row in self._converted.get(name, ()):
            return f"{self._converted[name][row]:.6g}"
        text = row.cells[self.columns[name]]
        number = text.replace("\u2212", "-")
        return number.replace(",", ".") if NUMBER.fullmatch(number) else self._levels[name][text]

    @cached_property
    def _converted(self) -> dict[str, dict[Row, float]]:
        """The ages that are in another unit, as years. A faulty column is left for a model to refuse."""
        found = {}
        for name in filter(is_age, self.columns):
            with suppress(InputError):
                heading = self.columns[name]
                written = number_column(self.filled(heading), heading)
                years = _measured(list(written), heading)
                found[name] = {row: age for row, age in years.items() if age != written[row]}
        return found

    def value(self, animal: OutputPaths, name: str, values: dict[Row, Value]) -> Value | None:
        """Return an animal's value in the column `name`, whose `values` come from `column`."""
        rows = self._deciding(animal, self.columns[name])
        if len({values[row] for row in rows}) > 1:
            raise rows[-1].refusal(
                f"the {name} of {animal.name} differs between its sessions, and a rate has just one: "
                f"give it in a row of {self.path.name} with no {SESSION}."
            )
        return values[rows[0]] if rows else None

    def _deciding(self, animal: OutputPaths, heading: str) -> list[Row]:
        """Return the row that gives an animal's cell, or for an average all its sessions' rows."""
        rows = [row for row in self.rows_of(animal) if heading in row.cells]
        if isinstance(animal, AveragePaths):
            return rows if all(SESSION in row.cells for row in rows) else rows[:1]
        # Where a sessions file gives ages, a session without one must not take the animal's single age.
        own = self._by_subject[animal.subject]
        if is_age(plain_name(heading)) and any(row.path != self.path and heading in row.cells for row in own):
            rows = [row for row in rows if SESSION in row.cells]
        return rows[:1]

    def filled(self, heading: str) -> list[Row]:
        """Return the rows that have a value under a heading."""
        return [row for own in self.rows.values() for row in own if heading in row.cells]

    def column(self, name: str, as_categories: bool = False) -> dict[Row, Value]:
        """Return a column's values by row: numbers if it holds them, and otherwise categories."""
        heading = self.columns[name]
        filled = self.filled(heading)
        words = [row for row in filled if not NUMBER.fullmatch(row.cells[heading].replace("\u2212", "-"))]
        if as_categories or words:
            if not as_categories:
                _check_categories(words, heading, len(filled))
            _check_placeholders(filled, heading)
            return {row: self._levels[name][row.cells[heading]] for row in filled}
        return dict(_measured(filled, heading))


def _session_rows(dataset: Path, roster: Roster) -> Iterator[tuple[Labels, Row]]:
    """Yield the rows of a dataset's sessions files that belong to processed sessions."""
    for subject, sessions in roster.sessions.items():
        path = dataset / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"
        if sessions and path.exists():
            for row in read_animal_table(path, SESSION):
                if (labels := roster.match(row, subject)) in roster:
                    yield labels, row


def _measured(rows: list[Row], heading: str) -> dict[Row, float]:
    """Return a column's numbers. An age is given in years, unless its heading has another unit."""
    name, by_table = plain_name(heading), defaultdict[Path, list[Row]](list)
    for row in rows:
        by_table[row.path].append(row)
    numbers, unit = dict[Row, float](), unit_in_name(name)
    for own in (number_column(table, heading) for table in by_table.values()):
        stated = unit_of(own, heading) if is_age(name) else None
        if stated:
            check_measurements(own, heading, stated)
        factor = YEARS_PER_UNIT[stated] if stated and not unit else 1
        numbers |= {row: value * factor for row, value in own.items()}
    check_measurements(numbers, heading, unit if is_age(name) else None)
    return numbers


def _check_categories(words: list[Row], heading: str, filled: int) -> None:
    """Refuse words in a column of ages or dates, which would otherwise be fitted as categories."""
    if len(words) < filled or all(row.cells[heading][0].isdigit() for row in words):
        raise words[0].refusal(
            f"{heading} is {words[0].cells[heading]!r}, in a column that looks like numbers: "
            "write a plain number or n/a, or mark the column as categories with C(...) in the formula."
        )


def _check_placeholders(rows: list[Row], heading: str) -> None:
    """Refuse a category that stands for no value, or whose name is too long. Beside +, a dash is a level."""
    is_signed = any(row.cells[heading] == "+" for row in rows)
    for row in rows:
        if PLACEHOLDER.fullmatch(text := row.cells[heading]) and not (is_signed and text in DASHES):
            raise row.refusal(f"{heading} is {text!r}, which names no category: write one, or n/a.")
        if len(text) > MAX_LEVEL_LETTERS:
            raise row.refusal(
                f"{heading} has {len(text):,} characters: name the category in {MAX_LEVEL_LETTERS} or fewer."
            )
