"""Changing one row of a user's table, and leaving every other character as it is."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path

from PREEMACS.formats.user_tables import SUBJECT, encoding_of, find_header, read_animal_table
from PREEMACS.system.files import as_text, atomic


def put_cells(path: Path, line: int | None, cells: Mapping[str, str]) -> None:
    """Set cells in the row that ends on a line, or else in a new row. Columns are added as needed."""
    content = path.read_bytes()
    encoding = encoding_of(content)
    text = content.decode(encoding, "surrogateescape" if encoding == "cp1252" else "replace")
    header, lines = find_header(path, text, SUBJECT), io.StringIO(text, newline="").readlines()
    ending = lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
    lines[-1] += ending * (not lines[-1].endswith(("\r", "\n")))
    header_end, added = header.lines[header.row][0], [name for name in cells if name not in header.columns]
    lines[header_end - 1] = header.delimiter.join([lines[header_end - 1].rstrip("\r\n"), *added]) + ending
    if line:
        start, end = max(number for number, _ in header.lines if number < line), line
    else:
        start = end = max([header_end, *(row.line for row in read_animal_table(path))])
    columns = [*header.columns, *added]
    row = _raw_cells("".join(lines[start:end]).rstrip("\r\n"), header.delimiter)
    row += [""] * (len(columns) - len(row))
    for name, cell in cells.items():
        csv.writer(written := io.StringIO(), delimiter=header.delimiter).writerow([as_text(cell)])
        row[columns.index(name)] = written.getvalue().rstrip("\r\n")
    text = "".join([*lines[:start], header.delimiter.join(row), ending, *lines[end:]])
    with atomic(path.resolve()) as partial:
        partial.write_bytes(_encoded(text, encoding))


def _raw_cells(row: str, delimiter: str) -> list[str]:
    """Split a row where csv would, but leave its quotes and spaces in."""
    mark = re.escape(delimiter)
    return re.findall(rf'( *(?:"(?:[^"]|"")*")?[^{mark}]*){mark}', row + delimiter)


def _encoded(text: str, encoding: str) -> bytes:
    try:
        return text.encode(encoding, "surrogateescape")
    except UnicodeEncodeError:  # a note in letters that the table's old encoding lacks
        return text.encode("utf-8-sig", "replace")
