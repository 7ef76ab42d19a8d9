"""Tables with a row per animal, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from PREEMACS.errors import InputError
from PREEMACS.formats.table_notes import is_marked, is_prose, name_notes
from PREEMACS.system.wording import shortened

SUBJECT, SESSION = "participant_id", "session_id"
SYNONYMS = {"participant": SUBJECT, "subject": SUBJECT, "subject_id": SUBJECT, "session": SESSION}
DELIMITERS = "\t;,|"
MISSING = ("", "n/a", "na", "nan", "#n/a")
TRUTHS = dict.fromkeys(("1", "true", "yes", "y", "x"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
ONE_ID = re.compile(r"[\w.-][\w.+-]*")
STARRED_ID = re.compile(rf"[*\u2020]+\s+{ONE_ID.pattern}")  # an animal that has a footnote
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # or three decimals
NO_NUMBER = "{} is {!r}, which is not a number: write it as in 0.5."
# The largest studies have a few thousand scans, and a spreadsheet at most 16,384 columns.
MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 16_000_000, 100_000, 20_000
TOO_LARGE = "{} has more than {}, which is the limit: check that it is the right file, or cut it down."
MAX_PROBLEM_LETTERS = 500  # a longer one quotes a huge cell

Line = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Row:
    path: Path
    line: int
    cells: dict[str, str]  # by column, without the empty ones
    decimal_marks: str = "."  # those of its table

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {shortened(problem, MAX_PROBLEM_LETTERS)}")

    def truth(self, column: str) -> bool | None:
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

    def label(self, column: str, known: Collection[str]) -> str | None:
        """Return the label that a cell means, and refuse one that is not among `known`."""
        if (label := self.known_label(column, known)) is None and column in self.cells:
            raise self.refusal(
                f"the dataset has no {column} {self.cells[column]!r}: correct it, or delete the row."
            )
        return label

    def known_label(self, column: str, known: Collection[str]) -> str | None:
        """Return the known label that a cell means, even if it has lost leading zeros, or else None."""
        if column not in self.cells:
            return None
        text = bare_label(self.cells[column])
        equal = _lookalikes(text, known)
        if len(equal) > 1 and text == self.cells[column] and text[0] in "123456789":
            raise self.refusal(
                f"{text} could be {' or '.join(sorted(equal))}: write it with its sub- or ses-."
            )
        return meant_label(text, known)

    def known_subject(self, alike: Mapping[str, set[str]]) -> str | None:
        """Return the subject that the row means, among labels that are sorted `by_likeness`."""
        return self.known_label(SUBJECT, alike.get(likeness(bare_label(self.cells.get(SUBJECT, ""))), ()))


def bare_label(text: str) -> str:
    return re.sub(r"^(sub|ses)-", "", text, flags=re.IGNORECASE)


def meant_label(text: str, known: Collection[str]) -> str | None:
    equal = _lookalikes(text, known)
    return text if text in known else equal[0] if len(equal) == 1 else None


def likeness(label: str) -> str:
    """Return what labels share that differ only in case, or in what a spreadsheet does to a number."""
    return number[1] if (number := re.fullmatch(r"0*([1-9]\d*|0)([.,]0+)?", label)) else label.lower()


def by_likeness(labels: Iterable[str]) -> dict[str, set[str]]:
    """Sort labels by their `likeness`, so that a long table need not search them all for each row."""
    found = defaultdict(set)
    for label in labels:
        found[likeness(label)].add(label)
    return found


def _lookalikes(text: str, known: Collection[str]) -> list[str]:
    return [label for label in known if likeness(label) == likeness(text)]


def number_column(rows: Sequence[Row], column: str) -> dict[Row, float]:
    """Return a column's numbers by row. A mark that could stand for thousands is refused."""
    filled = [(row, row.cells[column].replace("\u2212", "-")) for row in rows if column in row.cells]
    texts = [text for _, text in filled]
    marks = _decimal_marks(texts)
    # As in 950 and 1.200.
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


class Header(NamedTuple):
    delimiter: str
    lines: list[Line]  # of the whole table
    row: int  # its place among those
    columns: list[str]


def read_animal_table(path: Path, key: str = SUBJECT) -> list[Row]:
    """Read the rows under the first line that has the `key` column. Column names become lower case."""
    delimiter, lines, index, columns = find_header(path, _without_empty_end(decoded(path)), key)
    data = _without_notes(path, lines[index + 1 :], columns.index(key))
    marks = _decimal_marks([cell for _, own in data for cell in own])
    return _rows(path, key, columns, data, marks or ".,"[delimiter == ";"])


def find_header(path: Path, text: str, key: str) -> Header:
    delimiters = sorted(DELIMITERS, key=text.count, reverse=True)
    if max(line.count(delimiters[0]) for line in re.split("[\r\n]", text)) >= MAX_COLUMNS:
        raise InputError(TOO_LARGE.format(path, f"{MAX_COLUMNS:,} columns"))
    for delimiter in delimiters:
        lines = split_lines(text, delimiter)
        for index, (_, cells) in enumerate(lines):
            if key in (columns := _column_names(cells)):
                check_quotes(path, lines)
                return Header(delimiter, lines, index, columns)
    if not split_lines(text, delimiters[0]):
        raise InputError(
            f"{path} has a cell of more than {csv.field_size_limit():,} characters, which is the limit: "
            "look for a quotation mark that is never closed, and save it as CSV or TSV."
        )
    raise InputError(f"{path} has no {key} column: name the column of labels so, and save it as CSV or TSV.")


def split_lines(text: str, delimiter: str) -> list[Line]:
    """Split text into numbered rows of cells. The last row is empty unless a quote is left open."""
    reader = csv.reader(io.StringIO(text + "\n\n", newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []


def check_quotes(path: Path, lines: Sequence[Line]) -> None:
    if lines and lines[-1][1]:
        start = lines[-2][0] + 1 if len(lines) > 1 else 1
        raise InputError(f"{path}, line {start}: a quotation mark is never closed: delete it.")


def decoded(path: Path) -> str:
    """Read a user's table or JSON file in any encoding, and refuse one that is too large."""
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}): check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(TOO_LARGE.format(path, f"{MAX_BYTES / 1e6:g} MB"))
    text = content.decode(encoding_of(content), "replace")
    if max(map(_without_empty_end(text).count, "\r\n")) > MAX_ROWS:
        raise InputError(TOO_LARGE.format(path, f"{MAX_ROWS:,} rows"))
    return text


def _without_empty_end(text: str) -> str:
    """Drop the empty rows that a spreadsheet may save down to its last."""
    return text.rstrip(DELIMITERS + " \r\n")


def encoding_of(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        return "utf-8-sig" if content.decode("utf-8").startswith("\ufeff") else "utf-8"
    except UnicodeDecodeError:  # labels and numbers are ASCII, and other words stay distinct
        return "cp1252"


def plain_name(column: str) -> str:
    """Reduce a heading to words and underscores, so that age (years) becomes age_years."""
    return re.sub(r"[\W_]+", "_", column).strip("_")


def _column_names(cells: list[str]) -> list[str]:
    names = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
    return [name if SYNONYMS.get(name) in names else SYNONYMS.get(name, name) for name in names]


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
    if first == cells[0] and (id_column == 0 or " " in _cell(cells, id_column)):  # commas may have split it
        has_data = any(cell in values or cell.lower() in TRUTHS or NUMBER.fullmatch(cell) for cell in rest)
        is_lone_text = not rest and not ONE_ID.fullmatch(first)
        if has_data and STARRED_ID.fullmatch(first):
            return False
        return is_marked(first) or is_lone_text or (is_prose(first) and not has_data)
    return all(is_prose(cell) and cell not in values for cell in filled)


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _rows(path: Path, key: str, columns: list[str], lines: list[Line], marks: str) -> list[Row]:
    if repeated := [name for name, count in Counter(columns).items() if name and count > 1]:
        raise InputError(f"{path} has two columns called {shortened(repeated[0])}: delete one of them.")
    rows = []
    for line, cells in lines:
        filled = {index: cell for index, cell in enumerate(cells) if cell.lower() not in MISSING}
        by_column = {columns[index]: cell for index, cell in filled.items() if index < len(columns)}
        row = Row(path, line, by_column, marks)
        if max(filled, default=0) >= len(columns):
            raise row.refusal("it has more cells than there are columns: write decimals with a point.")
        if row.cells and key not in row.cells:
            raise row.refusal(f"its {key} is empty: fill it in, or delete the row.")
        if row.cells:
            rows.append(row)
    return rows
