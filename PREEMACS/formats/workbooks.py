"""Reading the sheets of an Excel workbook as rows of text.

This uses openpyxl without pandas, whose `read_excel` takes an error or a formula that was never calculated
for a missing value, and fills the whole rectangle up to a stray cell before its size can be checked.
"""

import io
import warnings
from pathlib import Path
from zipfile import ZipFile

from PREEMACS.errors import InputError
from PREEMACS.formats.table_text import Line, check_limit, read_bytes

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


def read_sheets(path: Path) -> dict[str, list[Line]]:
    """Return the filled rows of each visible sheet, by the sheet's name."""
    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and features that it drops
            return _sheets(path, content)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail in its zip, its XML or any of openpyxl's parts
        raise InputError(
            f"{path} cannot be read as a workbook ({error}): save it again as .xlsx without a password, "
            "or as CSV."
        ) from None


def _sheets(path: Path, content: bytes) -> dict[str, list[Line]]:
    from openpyxl import load_workbook

    with ZipFile(io.BytesIO(content)) as archive:
        check_limit(path, sum(part.file_size for part in archive.infolist()) / 10**6, "MB")
        # Programs that write formulas without calculating them set this flag, and may store 0 as the results.
        is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    results = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(io.BytesIO(content), read_only=True)
    sheets: dict[str, list[Line]] = {}
    size = 0  # as text, which empty cells and repeated words make larger than the file
    for name in (sheet.title for sheet in results.worksheets if sheet.sheet_state == "visible"):
        for book in (results, formulas):
            book[name].reset_dimensions()  # some programs state too small a sheet, which would cut it short
        for number, (row, typed) in enumerate(zip(results[name].rows, formulas[name].rows, strict=True), 1):
            for cell, source in zip(row, typed, strict=True):
                if source.data_type == "f" and (is_stale or (cell.value is None and cell.data_type == "n")):
                    raise InputError(
                        f"{path}, sheet {name!r}: the formula in {source.coordinate} was never calculated: "
                        "open the workbook in a spreadsheet, recalculate it and save it."
                    )
            cells = [_as_text(cell.value) for cell in row]
            size += 1 + sum(len(cell) + 1 for cell in cells)
            check_limit(path, size / 10**6, "MB")
            if any(cells):
                check_limit(path, number, "rows")
                sheets.setdefault(name, []).append((number, cells))
    return sheets


def _as_text(value: object) -> str:
    """Spell a cell's value as a CSV file would, so that a date has no time of day."""
    return "" if value is None else str(value).strip().removesuffix(" 00:00:00")
