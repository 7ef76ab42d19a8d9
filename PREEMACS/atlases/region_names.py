"""Reading the names of an atlas's labels, as BIDS, AFNI, FreeSurfer, ITK-SNAP and spreadsheets write them."""

import re
from pathlib import Path

from PREEMACS.atlases.atlas import Region
from PREEMACS.errors import InputError
from PREEMACS.io.user_tables import DELIMITERS, check_quotes, decoded, plain_name, split_lines

INDEX_COLUMNS = ("index", "id", "label_id", "number", "value", "label")
NAME_COLUMNS = ("abbreviation", "name", "label_name", "region", "structure", "label", "full_name")
INDEX = re.compile(r"(\d+)([.,]0+)?")
WITH_COLOURS = (
    re.compile(r'\s*(\d+)(?:\s+[\d.]+){6}\s+"(.*)"\s*'),  # ITK-SNAP
    re.compile(r"\s*(\d+)\s+(\S.*?)(?:\s+\d+){4}\s*"),  # FreeSurfer
)
SPACED = re.compile(rf"\s*(\d+) +([^\s{DELIMITERS}].*)")
REMEDY = "give it the columns index and name, or move it away."


def read_regions(path: Path) -> dict[int, Region]:
    rows = _rows(path)
    headers = [(n, found) for n, row in enumerate(rows) if (found := _columns(row))]
    if headers:
        start, columns = headers[0]
        rows = [[dict(enumerate(row)).get(n, "") for n in columns] for row in rows[start + 1 :]]
    else:
        rows = [cells for row in rows if (cells := [cell for cell in row if cell])]
        if any(len(row) > 2 and not INDEX.fullmatch(row[0]) for row in rows[:1] if len(rows[-1]) > 2):
            raise InputError(f"{path} has a header that does not say which column is which: {REMEDY}")
        rows = [row[:2] for row in rows]
    regions: dict[int, Region] = {}
    for index, *cells in rows:
        names = [" ".join(cell.split()) for cell in cells if cell.lower() not in ("", "n/a")]
        if (number := INDEX.fullmatch(index)) and names:
            region = Region(*names[:2])
            if regions.setdefault(int(number[1]), region) != region:
                raise InputError(f"{path} gives label {number[1]} two names: delete one of the lines.")
    if not regions:
        raise InputError(f"{path} names no label: {REMEDY}")
    return regions


def _rows(path: Path) -> list[list[str]]:
    text = re.sub(r"(?m)^ *#.*", "", "\n".join(decoded(path).splitlines()))
    lines = [line for line in text.splitlines() if line.strip()]
    for pattern in WITH_COLOURS:
        if all(found := [pattern.fullmatch(line) for line in lines]):
            return [list(match.groups()) for match in found if match]
    delimiter = max(DELIMITERS, key=lambda mark: sum(mark in line for line in lines))
    if sum(delimiter in line and not SPACED.fullmatch(line) for line in lines) <= len(lines) / 2:
        return [re.sub(r"(\s+\d+){4}\s*$", "", line).split(maxsplit=1) for line in lines]
    check_quotes(path, numbered := split_lines(text, delimiter))
    return [cells for _, cells in numbered]


def _columns(row: list[str]) -> list[int] | None:
    """That of the index and then those of names, the shortest first, if this is a header."""
    header = [plain_name(cell.lower()) for cell in row]
    indices = [header.index(column) for column in INDEX_COLUMNS if column in header]
    names = [header.index(column) for column in NAME_COLUMNS if column in header]
    return [indices[0], *names] if indices and (names := [n for n in names if n != indices[0]]) else None
