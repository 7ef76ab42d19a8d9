"""Changing one row of a user's text table, and leaving every other character as it is."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path

from PREEMACS.formats.table_text import encoding_of, read_bytes
from PREEMACS.formats.user_tables import SUBJECT, read_animal_table, text_table
from PREEMACS.system.files import as_text, atomic


def put_cells(path: Path, line: int | None, cells: Mapping[str, str]) -> None:
    """Set cells in the row that ends on `line`, or with None in a new row. Columns are added as needed."""
    content = read_bytes(path)
    encoding = encoding_of(content)
    table, delimiter = text_table(path, content.decode(encoding, "replace"), SUBJECT)
    # Escaped bytes are written back as they were, so a table in an encoding that we do not know stays whole.
    text = content.decode(encoding, "replace" if "16" in encoding else "surrogateescape")
    lines = io.StringIO(text, newline="").readlines()
    ending = lines[0].removeprefix(lines[0].rstrip("\r\n")) or "\n"
    if not lines[-1].endswith(("\r", "\n")):
        lines[-1] += ending
    added = [name for name in cells if name not in table.columns]
    lines[table.header - 1] = delimiter.join([lines[table.header - 1].rstrip("\r\n"), *added]) + ending
    if line:
        start, end = max([table.header, *(number for number, _ in table.body if number < line)]), line
    else:
        start = end = max([table.header, *(row.line for row in read_animal_table(path))])
    columns = [*table.columns, *added]
    row = _raw_cells("".join(lines[start:end]).rstrip("\r\n"), delimiter)
    row += [""] * (len(columns) - len(row))
    for name, cell in cells.items():
        csv.writer(written := io.StringIO(), delimiter=delimiter).writerow([as_text(cell)])
        row[columns.index(name)] = written.getvalue().rstrip("\r\n")
    text = "".join([*lines[:start], delimiter.join(row), ending, *lines[end:]])
    with atomic(path.resolve()) as partial:
        partial.write_bytes(_encoded(text, encoding))


def _raw_cells(row: str, delimiter: str) -> list[str]:
    """Split a row into its cells, but leave their quotes and spaces in."""
    mark = re.escape(delimiter)
    return re.findall(rf'( *(?:"(?:[^"]|"")*")?[^{mark}]*){mark}', row + delimiter)


def _encoded(text: str, encoding: str) -> bytes:
    try:
        return text.encode(encoding, "surrogateescape")
    except UnicodeEncodeError:  # a note in letters that the table's old encoding lacks
        return text.encode("utf-8-sig", "replace")
