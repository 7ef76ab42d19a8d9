"""Tables with a row per animal, as people and spreadsheets save them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from PREEMACS.errors import InputError
from PREEMACS.formats.table_notes import is_marked, is_prose, name_notes
from PREEMACS.formats.table_text import (
    DELIMITERS,
    Line,
    check_limit,
    decoded,
    split_lines,
    with_closed_quotes,
)
from PREEMACS.formats.workbooks import WORKBOOK_SUFFIXES, read_sheets
from PREEMACS.system.wording import listed, shortened

if TYPE_CHECKING:
    from pandas import DataFrame

SUBJECT, SESSION = "participant_id", "session_id"
SYNONYMS = {"participant": SUBJECT, "subject": SUBJECT, "subject_id": SUBJECT, "session": SESSION}
DATA_FRAME = Path("the DataFrame")  # stands in messages for the path of a table that is no file
MISSING = ("", "n/a", "na", "nan", "#n/a")
TRUTHS = dict.fromkeys(("1", "true", "yes", "y", "x"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
ONE_ID = re.compile(r"[\w.-][\w.+-]*")
STARRED_ID = re.compile(rf"[*\u2020]+\s+{ONE_ID.pattern}")  # an animal that has a footnote
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # or a number with three decimals
NO_NUMBER = "{} is {!r}, which is not a number: write it as in 0.5."
NO_COLUMN = "{} has no {} column: name the column of labels so. A file must be CSV, TSV or .xlsx."
MAX_PROBLEM_LETTERS = 500  # a longer message would be quoting a huge cell


@dataclass(frozen=True, eq=False)
class Row:
    """A row of a user's table, which knows its place so that a refusal can name it."""

    path: Path
    line: int  # counted from 1 in a file, and from 0 in a DataFrame
    cells: dict[str, str]  # by column, without the empty ones
    decimal_marks: str = "."  # the marks that its table uses for decimals

    def refusal(self, problem: str) -> InputError:
        place = "position" if self.path == DATA_FRAME else "line"
        return InputError(f"{self.path}, {place} {self.line}: {shortened(problem, MAX_PROBLEM_LETTERS)}")

    def truth(self, column: str) -> bool | None:
        """Return whether a cell says yes, or None if it is empty."""
        if column not in self.cells:
            return None
        if (truth := TRUTHS.get(re.sub(r"[.,]0+$", "", self.cells[column].lower()))) is None:
            raise self.refusal(
                f"{column} is {self.cells[column]!r}, which is neither true nor false: write yes or no."
            )
        return truth

    def numbers(self, column: str) -> list[float] | None:
        """Return a cell's numbers, which spaces or x separate. A comma is a decimal mark."""
        if column not in self.cells:
            return None
        words = re.split(r"\s*[x\u00d7]\s*|\s+", self.cells[column].replace("\u2212", "-"))
        if not all(map(NUMBER.fullmatch, words)):
            raise self.refusal(NO_NUMBER.format(column, self.cells[column]))
        return [float(word.replace(",", ".")) for word in words]


class Table(NamedTuple):
    """A table's cells, parted at its header."""

    header: int  # the line that the header ends on
    columns: list[str]
    body: list[Line]


def read_animal_table(source: "Path | DataFrame", key: str = SUBJECT) -> list[Row]:
    """Read the rows under the first line that has the `key` column. Column names become lower case."""
    if not isinstance(source, Path):
        return _rows(DATA_FRAME, _frame_table(source, key), key, ".")
    if source.suffix.lower() in WORKBOOK_SUFFIXES:
        return _rows(source, _workbook_table(source, key), key, ".")
    table, delimiter = text_table(source, decoded(source), key)
    return _rows(source, table, key, "," if delimiter == ";" else ".")


def text_table(path: Path, text: str, key: str) -> tuple[Table, str]:
    """Split text by the commonest delimiter that gives a `key` column, and return that delimiter too."""
    for delimiter in sorted(DELIMITERS, key=text.count, reverse=True):
        if table := _under_header(split_lines(path, text, delimiter), key):
            return table._replace(body=with_closed_quotes(path, table.body)), delimiter
    raise InputError(NO_COLUMN.format(path, key))


def _workbook_table(path: Path, key: str) -> Table:
    sheets = read_sheets(path)
    tables = {name: table for name, lines in sheets.items() if (table := _under_header(lines, key))}
    if not tables:
        raise InputError(NO_COLUMN.format(path, key))
    if len(tables) > 1:
        raise InputError(
            f"{path} has a {key} column in several sheets ({listed(tables)}): hide all but the one to read."
        )
    (table,) = tables.values()
    # No stray delimiter can shift a workbook's cells, so those to the right of the header are only remarks.
    return table._replace(body=[(number, cells[: len(table.columns)]) for number, cells in table.body])


def _frame_table(frame: "DataFrame", key: str) -> Table:
    if key not in _column_names([str(name) for name in frame.columns]):
        frame = frame.reset_index(allow_duplicates=True)
    if key not in (columns := _column_names([str(name) for name in frame.columns])):
        raise InputError(f"{DATA_FRAME} has no {key} column: name the column or the index of labels so.")
    rows = frame.astype("string").fillna("").to_numpy().tolist()
    return Table(0, columns, [(place, [cell.strip() for cell in row]) for place, row in enumerate(rows)])


def _under_header(lines: list[Line], key: str) -> Table | None:
    for index, (number, cells) in enumerate(lines):
        if key in (columns := _column_names(cells)):
            return Table(number, columns, lines[index + 1 :])
    return None


def _column_names(cells: list[str]) -> list[str]:
    names = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]
    return [name if SYNONYMS.get(name) in names else SYNONYMS.get(name, name) for name in names]


def _rows(path: Path, table: Table, key: str, usual_mark: str) -> list[Row]:
    """Make the rows of data. `usual_mark` is the decimal mark of a table whose numbers do not show theirs."""
    columns = table.columns
    if repeated := [name for name, count in Counter(columns).items() if name and count > 1]:
        raise InputError(f"{path} has two columns called {shortened(repeated[0])}: delete one of them.")
    longest = max((len(cell) for _, cells in table.body for cell in cells), default=0)
    check_limit(path, longest, "characters")
    lines = _without_notes(path, table.body, columns.index(key))
    marks = _decimal_marks([cell for _, cells in lines for cell in cells]) or usual_mark
    rows = []
    for line, cells in lines:
        filled = {index: cell for index, cell in enumerate(cells) if cell.lower() not in MISSING}
        row = Row(path, line, {columns[n]: cell for n, cell in filled.items() if n < len(columns)}, marks)
        if max(filled, default=0) >= len(columns):
            raise row.refusal("it has more cells than there are columns: write decimals with a point.")
        if row.cells and key not in row.cells:
            raise row.refusal(f"its {key} is empty: fill it in, or delete the row.")
        if row.cells:
            rows.append(_with_session_apart(row))
    return rows


def _with_session_apart(row: Row) -> Row:
    """Split an ID that is written as a report is named, such as sub-01_ses-2."""
    subject, joined, session = row.cells.get(SUBJECT, "").partition("_ses-")
    if not (subject and joined):
        return row
    if bare_label(row.cells.get(SESSION, session)).lstrip("0") != session.lstrip("0"):
        raise row.refusal(f"its {SUBJECT} and {SESSION} name different sessions: correct one of them.")
    return replace(row, cells=row.cells | {SUBJECT: subject, SESSION: f"ses-{session}"})


def bare_label(text: str) -> str:
    """Take the sub- or ses- off a label."""
    return re.sub(r"^(sub|ses)-", "", text, flags=re.IGNORECASE)


def number_column(rows: Sequence[Row], column: str) -> dict[Row, float]:
    """Return a column's numbers by row. A mark that could stand for thousands is refused."""
    filled = [(row, row.cells[column].replace("\u2212", "-")) for row in rows if column in row.cells]
    texts = [text for _, text in filled]
    marks = _decimal_marks(texts)
    # Beside a whole number such as 950, 1.200 may well mean twelve hundred.
    is_count = any(re.fullmatch(r"[+-]?[1-9]\d\d", text) for text in texts) and not marks
    for row, text in filled:
        if not NUMBER.fullmatch(text):
            raise row.refusal(NO_NUMBER.format(column, text))
        if THOUSANDS.fullmatch(text) and (is_count or text[-4] != (marks or row.decimal_marks)):
            raise row.refusal(
                f"{column} is {text!r}, which may be thousands or decimals: "
                "write the column without thousands marks, and with one kind of decimal mark."
            )
    return {row: float(text.replace(",", ".")) for row, text in filled}


def _decimal_marks(cells: Sequence[str]) -> str:
    """Return the marks, point or comma, that these cells clearly use for decimals."""
    clear = "".join(cell for cell in cells if NUMBER.fullmatch(cell) and not THOUSANDS.fullmatch(cell))
    return "".join(mark for mark in ".," if mark in clear)


def plain_name(column: str) -> str:
    """Reduce a heading to words and underscores, so that age (years) becomes age_years."""
    return re.sub(r"[\W_]+", "_", column).strip("_")


def _without_notes(path: Path, lines: list[Line], id_column: int) -> list[Line]:
    """Drop the rows of free notes, and name them in a warning."""
    with_id = [cells for _, cells in lines if ONE_ID.fullmatch(_cell(cells, id_column))]
    values = {cell for cells in with_id for cell in cells}
    notes = {line: cells for line, cells in lines if _is_note(cells, id_column, values)}
    name_notes(path, notes)
    return [(line, cells) for line, cells in lines if line not in notes]


def _is_note(cells: list[str], id_column: int, values: Collection[str]) -> bool:
    """Say whether a row is free text. `values` are cells of the rows that have an ID."""
    if not (filled := [cell for cell in cells if cell.lower() not in MISSING]):
        return False
    first, *rest = filled
    # A note starts in the first column, and its commas may have split it over others.
    if first == cells[0] and (id_column == 0 or " " in _cell(cells, id_column)):
        has_data = any(cell in values or cell.lower() in TRUTHS or NUMBER.fullmatch(cell) for cell in rest)
        is_lone_text = not rest and not ONE_ID.fullmatch(first)
        if has_data and STARRED_ID.fullmatch(first):
            return False
        return is_marked(first) or is_lone_text or (is_prose(first) and not has_data)
    return all(is_prose(cell) and cell not in values for cell in filled)


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
