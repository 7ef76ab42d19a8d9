"""What a participants table says about each animal."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.formats.time_units import PARTICIPANTS, YEARS_PER_UNIT, is_age, unit_in_name, unit_of
from PREEMACS.formats.unknowns import check_measurements
from PREEMACS.formats.user_tables import (
    NUMBER,
    SESSION,
    SUBJECT,
    Row,
    by_likeness,
    number_column,
    plain_name,
    read_animal_table,
)
from PREEMACS.group.levels import levels_of
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.system.wording import first_few, shortened

DASHES = "-\u2013\u2014\u2212"
PLACEHOLDER = re.compile(rf"[{DASHES}?.]+|[{DASHES}]99+|#[A-Z/0]+[!?]")  # or a spreadsheet's error
MAX_LEVEL_LETTERS = 80  # levels go into the names of files

Value = float | str


def are_categories(values: Sequence[Value]) -> bool:
    """Return whether a column parts the scans into groups, as words do, or just two numbers."""
    return isinstance(values[0], str) or len(set(values)) == 2


@dataclass(frozen=True)
class Participants:
    path: Path
    rows: dict[tuple[str, str | None], list[Row]]  # by subject, and by session or None. The first row wins.
    strangers: list[str]  # the first few that are listed, but not in the output folder

    @classmethod
    def read(cls, path: Path, animals: Sequence[OutputPaths]) -> "Participants":
        """Read a table. A dataset's participants.tsv, even a missing one, is joined with sessions files."""
        rows: dict[tuple[str, str | None], list[Row]] = {}
        strangers, labels = [], defaultdict[str | None, set[str]](set)
        for animal in animals:
            labels[animal.subject] |= {animal.session} if animal.session else set()
        alike = by_likeness(animal.subject for animal in animals)
        joined = [*_session_rows(path.parent, labels)] if path.name == PARTICIPANTS else []
        for row in read_animal_table(path) if path.exists() or not joined else ():
            subject = row.known_subject(alike)
            sessions = labels[subject]
            session = row.known_label(SESSION, sessions)
            if subject is None or (sessions and SESSION in row.cells and session is None):
                strangers.append(" ".join(row.cells[key] for key in (SUBJECT, SESSION) if key in row.cells))
            elif rows.setdefault((subject, session), [row])[0].cells != row.cells:
                raise row.refusal(f"sub-{subject} is listed twice: delete one of the rows.")
        for key, row in joined:
            rows.setdefault(key, []).insert(0, row)
        if not rows:
            raise InputError(f"{path} lists none of the processed animals: check its {SUBJECT} column.")
        return cls(path, rows, first_few(strangers))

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
        keys = dict.fromkeys([(animal.subject, animal.session), (animal.subject, None)])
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
            name: levels_of(name, [row.cells[heading] for row in self._filled(heading)])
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
        number = (text := row.cells[self.columns[name]]).replace("\u2212", "-")
        return number.replace(",", ".") if NUMBER.fullmatch(number) else self._levels[name][text]

    @cached_property
    def _converted(self) -> dict[str, dict[Row, float]]:
        """The ages that a sidecar gives in another unit, as years. Only a model refuses a faulty column."""
        found = {}
        for name in filter(is_age, self.columns):
            with suppress(InputError):
                written = number_column(self._filled(heading := self.columns[name]), heading)
                found[name] = {
                    row: age for row, age in _measured([*written], heading).items() if age != written[row]
                }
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
        rows = [row for row in self.rows_of(animal) if heading in row.cells]
        if isinstance(animal, AveragePaths):
            return rows if all(SESSION in row.cells for row in rows) else rows[:1]
        # An animal's one age is not that of a session which lacks the age that its others have.
        if any(
            row.path != self.path and heading in row.cells for row in self._by_subject[animal.subject]
        ) and is_age(plain_name(heading)):
            rows = [row for row in rows if SESSION in row.cells]
        return rows[:1]

    def _filled(self, heading: str) -> list[Row]:
        return [row for own in self.rows.values() for row in own if heading in row.cells]

    def column(self, name: str, as_categories: bool = False) -> dict[Row, Value]:
        """Return a column's values by row: numbers if it holds them, and otherwise categories."""
        filled = self._filled(heading := self.columns[name])
        words = [row for row in filled if not NUMBER.fullmatch(row.cells[heading].replace("\u2212", "-"))]
        if as_categories or words:
            if not as_categories:
                _check_categories(words, heading, len(filled))
            _check_placeholders(filled, heading)
            return {row: self._levels[name][row.cells[heading]] for row in filled}
        return {**_measured(filled, heading)}


def _session_rows(dataset: Path, labels: dict[str | None, set[str]]) -> Iterator[tuple[tuple[str, str], Row]]:
    """Yield a dataset's rows for the processed sessions, whose `labels` are given by subject."""
    for subject, sessions in labels.items():
        path, rows = dataset / f"sub-{subject}" / f"sub-{subject}_sessions.tsv", dict[str, Row]()
        for row in read_animal_table(path, SESSION) if sessions and path.exists() else ():
            if (session := row.known_label(SESSION, sessions)) and rows.setdefault(
                session, row
            ).cells != row.cells:
                raise row.refusal(f"ses-{session} is listed twice: delete one of the rows.")
        yield from (((str(subject), session), row) for session, row in rows.items())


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
    is_signed = any(row.cells[heading] == "+" for row in rows)
    for row in rows:
        if PLACEHOLDER.fullmatch(text := row.cells[heading]) and not (is_signed and text in DASHES):
            raise row.refusal(f"{heading} is {text!r}, which names no category: write one, or n/a.")
        if len(text) > MAX_LEVEL_LETTERS:
            raise row.refusal(
                f"{heading} has {len(text):,} characters: name the category in {MAX_LEVEL_LETTERS} or fewer."
            )
