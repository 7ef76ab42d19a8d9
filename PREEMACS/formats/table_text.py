"""Turning a user's file into text, and text into numbered rows of cells."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError

DELIMITERS = "\t;,|"
# What spreadsheets and editors save. Given a free choice, a detector misreads the accents of a short table.
ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
# The largest studies have a few thousand scans, and a spreadsheet at most 16,384 columns.
LIMITS = {"MB": 16, "rows": 100_000, "columns": 20_000, "cells": 16_000_000, "characters": 131_072}
# Added under a table, this is a row of its own, unless it closes a quotation mark that was left open.
LAST_ROW = 'end"'

Line = tuple[int, list[str]]  # the number of the line that a row ends on, and its cells


def check_limit(path: Path, amount: float, unit: str) -> None:
    """Refuse a table that has more of something than LIMITS allows. Characters are counted per cell."""
    if amount > LIMITS[unit]:
        holder = "a cell of " if unit == "characters" else ""
        raise InputError(
            f"{path} has {holder}more than {LIMITS[unit]:,} {unit}, which is the limit: "
            "check that it is the right file, or cut it down."
        )


def read_bytes(path: Path) -> bytes:
    """Read a user's file, and refuse one that is too large."""
    try:
        with path.open("rb") as stream:
            content = stream.read(LIMITS["MB"] * 10**6 + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}): check the path.") from None
    check_limit(path, len(content) / 10**6, "MB")
    return content


def encoding_of(content: bytes) -> str:
    """Return the encoding in which to read a file, and to write it back."""
    import chardet  # like pandas, too slow an import for commands that read no table

    name = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=ENCODINGS)["encoding"]
    # ASCII is written back as UTF-8, which holds any note. None is for bytes that look like no text.
    return "utf-8" if name == "ascii" else name or "cp1252"


def decoded(path: Path) -> str:
    """Return the text of a user's table or JSON file."""
    content = read_bytes(path)
    return content.decode(encoding_of(content), "replace")


def split_lines(path: Path, text: str, delimiter: str) -> list[Line]:
    """Split text into numbered rows of cells. Pass the result through `with_closed_quotes` before use."""
    import pandas as pd

    # pandas would end a cell at a NUL.
    text = _without_empty_end(re.sub("\r\n?", "\n", text.replace("\0", ""))) + "\n" + LAST_ROW
    # pandas pads every row to a width that it must be told, but a row longer than its header is a fault.
    quoted_cell = rf'(?<![^{delimiter}\n]) *(?:"[^"]*")+'
    widths = [row.count(delimiter) + 1 for row in re.sub(quoted_cell, "", text).split("\n")]
    check_limit(path, len(widths) - 1, "rows")
    check_limit(path, max(widths), "columns")
    check_limit(path, max(widths) * len(widths), "cells")
    frame = pd.read_csv(
        io.StringIO(text),
        sep=delimiter,
        names=range(max(widths)),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    lines, number = [], 0
    for cells, width in zip(frame.to_numpy().tolist(), widths, strict=True):
        number += 1 + sum(cell.count("\n") for cell in cells[:width])
        lines.append((number, [cell.strip() for cell in cells[:width]]))
    return lines


def with_closed_quotes(path: Path, lines: Sequence[Line]) -> list[Line]:
    """Return the table's own rows, and refuse a quotation mark that has swallowed those after it."""
    *rows, (_, last) = lines
    if last != [LAST_ROW]:
        start = rows[-1][0] + 1 if rows else 1
        raise InputError(f"{path}, line {start}: a quotation mark is never closed: delete it.")
    return rows


def _without_empty_end(text: str) -> str:
    """Drop the empty rows that a spreadsheet may save down to its last."""
    filled = text.rstrip(DELIMITERS + " \n")
    return filled + text[len(filled) :].partition("\n")[0]
