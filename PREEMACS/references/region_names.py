"""Reading the names of an atlas's labels, as BIDS, AFNI, FreeSurfer, FSL, ITK-SNAP and people write them."""

import re
from itertools import dropwhile, takewhile
from pathlib import Path
from xml.etree import ElementTree

from PREEMACS.errors import InputError
from PREEMACS.formats.table_notes import is_marked, is_prose, name_note
from PREEMACS.formats.table_text import (
    DELIMITERS,
    Line,
    check_limit,
    decoded,
    split_lines,
    with_closed_quotes,
)
from PREEMACS.formats.user_tables import MISSING, plain_name
from PREEMACS.references.atlas import Region

INDEX_COLUMNS = ("index", "id", "label_id", "number", "value", "label")
NAME_COLUMNS = ("abbreviation", "name", "label_name", "region", "structure", "label", "full_name")
INDEX = re.compile(r"(\d+)([.,]0+)?")
# A line with a number of its own, unlike the name of an area such as 9/46d.
HAS_INDEX = re.compile(rf"^\d+(\.0+)?\b(?![/.-]\w)|[{DELIMITERS}]\s*\d+\b")
WITH_COLOURS = (
    re.compile(r'\s*(\d+)(?:\s+[\d.]+){6}\s+"(.*)"\s*'),  # ITK-SNAP
    re.compile(r"\s*(\d+)\s+(\S.*?)(?:\s+\d+){4}\s*"),  # FreeSurfer
)
SPACED = re.compile(rf"\s*(\d+) +([^\s{DELIMITERS}].*)")
# Only these words start a note, since a region may be called "V1: fovea".
NOTE = re.compile(r"(notes?|comments?|source) ?:", re.IGNORECASE)
REMEDY = "give it the columns index and name, or move it away."


def read_regions(path: Path) -> dict[int, Region]:
    """Return each label's region, by the label's value in the atlas image."""
    regions: dict[int, Region] = {}
    for line, (index, *cells) in _fsl_rows(path) if path.suffix == ".xml" else _index_and_names(path):
        names = [" ".join(cell.split()) for cell in cells if cell.lower() not in ("", "n/a")]
        if (number := INDEX.fullmatch(index)) and names:
            region = Region(*names[:2])
            if regions.setdefault(int(number[1]), region) != region:
                raise InputError(f"{path} gives label {number[1]} two names: delete one of the lines.")
        elif names and index.lower() in MISSING and not is_marked(names[0]):
            raise InputError(
                f"{path}, line {line}: {names[0]!r} has no index: fill it in, or delete the row."
            )
        elif regions and not number and (index or names):
            name_note(path, line, [index, *names])
    if not regions:
        raise InputError(f"{path} names no label: {REMEDY}")
    return regions


def _fsl_rows(path: Path) -> list[Line]:
    """Read FSL's XML. A probabilistic atlas numbers its volumes from 0, and their summary image from 1."""
    try:
        root = ElementTree.parse(path).getroot()
        start = (root.findtext("header/type") or "").strip().lower().startswith("prob")
        rows = [[str(int(one.attrib["index"]) + start), one.text or ""] for one in root.iter("label")]
    except (ElementTree.ParseError, KeyError, ValueError):
        raise InputError(
            f"{path} is not an atlas's XML as FSL writes it: mend it, or move it away."
        ) from None
    return list(enumerate(rows, 1))


def _listed_names(texts: list[str]) -> list[Line]:
    """Number a plain list of names from 0. Any other table gives no rows."""
    names = [text.strip(f' "{DELIMITERS}') for text in texts]
    names = [name for name in names if name and not name.startswith("#")]
    if any(HAS_INDEX.search(name) for name in names):
        return []
    if names and re.split(f"[{DELIMITERS}]", names[0].lower())[0] in (*INDEX_COLUMNS, *NAME_COLUMNS):
        del names[0]
    return [(number + 1, [str(number), name]) for number, name in enumerate(names)]


def _index_and_names(path: Path) -> list[Line]:
    """Return each row's index and then its names, the shortest first."""
    texts = decoded(path).splitlines()
    check_limit(path, sum(bool(text.strip(f" {DELIMITERS}")) for text in texts), "rows")
    check_limit(path, max((len(text) for text in texts), default=0), "characters")
    if listed := _listed_names(texts):
        return listed
    rows = [(line, cells) for line, cells in _rows(path, texts) if any(cells)]
    for start, (_, header) in enumerate(rows, 1):
        if columns := _columns(header):
            return [(line, [row[n] if n < len(row) else "" for n in columns]) for line, row in rows[start:]]
    filled = [(line, [cell for cell in cells if cell]) for line, cells in rows]
    if filled and len(filled[0][1]) > 2 and len(filled[-1][1]) > 2 and not INDEX.fullmatch(filled[0][1][0]):
        raise InputError(f"{path} has a header that does not say which column is which: {REMEDY}")
    indented = {line for line, cells in rows if not cells[0]}
    return [
        (line, ["", cells[0]] if line in indented and not INDEX.fullmatch(cells[0]) else cells[:2])
        for line, cells in dropwhile(lambda row: not INDEX.fullmatch(row[1][0]), filled)
    ]


def _rows(path: Path, texts: list[str]) -> list[Line]:
    """Split lines into cells, as a lookup table with colours, at spaces, or at a delimiter."""
    texts = [re.sub(r"^ *#.*", "", text) for text in texts]
    lines = {line: text for line, text in enumerate(texts, 1) if text.strip()}
    # Notes go first, or they would have a say in which format this is.
    for line in sorted(takewhile(lambda line: _is_note(lines[line]), reversed(lines))):
        name_note(path, line, [lines.pop(line).strip(DELIMITERS)])
        texts[line - 1] = ""
    for pattern in WITH_COLOURS:
        found = {line: pattern.fullmatch(text) for line, text in lines.items()}
        if any(found.values()) and all(found[n] or not re.search(r"\d", lines[n]) for n in lines):
            return [(line, list(match.groups()) if match else [lines[line]]) for line, match in found.items()]
    delimiter = max(DELIMITERS, key=lambda mark: sum(mark in text for text in lines.values()))
    if sum(delimiter in text and not SPACED.fullmatch(text) for text in lines.values()) <= len(lines) / 2:
        return [
            (line, re.sub(r"(\s+\d+){4}\s*$", "", text).split(maxsplit=1)) for line, text in lines.items()
        ]
    return with_closed_quotes(path, split_lines(path, "\n".join(texts), delimiter))


def _is_note(text: str) -> bool:
    """Say whether a line starts with free text and has no cell that could be an index."""
    first, *rest = (cell.strip(' "') for cell in re.split(f"[{DELIMITERS}]", text))
    has_index = SPACED.fullmatch(text) or any(map(INDEX.fullmatch, rest))
    return bool(NOTE.match(first)) or (is_prose(first) and not has_index)


def _columns(row: list[str]) -> list[int] | None:
    """Return the column of the index and then those of names, or None if the row is no header."""
    header = [plain_name(cell.lower()) for cell in row]
    indices = [header.index(column) for column in INDEX_COLUMNS if column in header]
    names = [header.index(column) for column in NAME_COLUMNS if column in header]
    return [indices[0], *names] if indices and (names := [n for n in names if n != indices[0]]) else None
