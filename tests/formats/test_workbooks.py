from datetime import datetime
from zipfile import ZIP_DEFLATED, ZipFile

import openpyxl
import pytest

from PREEMACS import InputError
from PREEMACS.formats.roster import Roster
from PREEMACS.formats.user_tables import read_animal_table

SHEET, SETTINGS = "xl/worksheets/sheet1.xml", "xl/workbook.xml"
CALCULATED = (SETTINGS, 'fullCalcOnLoad="1"', "")  # as a spreadsheet saves it


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in (["Our animals"], [], ["Subject", "Age"], ["01", 4.5]):
        book.active.append(row)
    return book


@pytest.fixture
def read(book, tmp_path):
    def rows(*changes):
        """Save the workbook, replace text in its parts, and read it."""
        book.save(tmp_path / "plain.xlsx")
        with ZipFile(tmp_path / "plain.xlsx") as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for name, old, new in changes:
            parts[name] = parts[name].replace("<v />", "<v></v>")
            assert old in parts[name]
            parts[name] = parts[name].replace(old, new)
        with ZipFile(tmp_path / "t.XLSX", "w", ZIP_DEFLATED) as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return read_animal_table(tmp_path / "t.XLSX")

    return rows


def test_cells_read_as_a_csv_file_spells_them(book, read):
    for row in ([2, datetime(2024, 3, 1)], [3.0, datetime(2024, 3, 1, 9, 30)], [], [4, "#DIV/0!", "aside"]):
        book.active.append(row)
    roster = Roster((label, None) for label in ("01", "02", "03", "04"))
    assert [(row.line, roster.require(row).subject, row.cells["age"]) for row in read()] == [
        (4, "01", "4.5"),
        (5, "02", "2024-03-01"),
        (6, "03", "2024-03-01 09:30:00"),
        (8, "04", "#DIV/0!"),
    ]


def test_a_sheet_is_read_past_the_size_that_it_states(read):
    assert read((SHEET, 'ref="A1:B4"', 'ref="A1"'))[0].cells == {"participant_id": "01", "age": "4.5"}


def test_the_one_visible_sheet_with_ids_is_read(book, read):
    book.create_sheet("Read me", 0).append(["Ages are from the vet"])
    (older := book.create_sheet("2019")).append(["participant_id", "age"])
    with pytest.raises(InputError, match=r"several sheets \(Sheet, 2019\)"):
        read()
    older.sheet_state = "hidden"
    assert [row.cells["age"] for row in read()] == ["4.5"]


@pytest.mark.parametrize(
    ("changes", "age"),
    [([(SHEET, "<v></v>", "<v>4.5</v>")], "4.5"), ([(SHEET, '<c r="B4"', '<c r="B4" t="str"')], None)],
    ids=["number", "empty text"],
)
def test_a_formula_gives_its_stored_result(book, read, changes, age):
    book.active["B4"] = "=54/12"
    assert read(CALCULATED, *changes)[0].cells.get("age") == age


@pytest.mark.parametrize("change", [CALCULATED, (SHEET, "<v></v>", "<v>0</v>")], ids=["none", "stand-in"])
def test_a_formula_without_a_result_is_refused(book, read, change):
    book.active["B4"] = "=54/12"
    with pytest.raises(InputError, match="formula in B4 was never calculated"):
        read(change)


def test_a_small_file_that_unpacks_past_the_limit_is_refused(read):
    with pytest.raises(InputError, match="more than 16 MB"):
        read((SHEET, "<sheetData>", "<sheetData>" + " " * 16_000_000))


def test_a_stray_cell_in_the_far_corner_is_refused(book, read):
    book.active["XFD200000"] = "x"
    with pytest.raises(InputError, match="more than 100,000 rows"):
        read()


@pytest.mark.parametrize("content", [b"", b"participant_id,age\n1,4\n", b"PK\x05\x06" + bytes(18)])
def test_a_file_that_is_no_workbook_is_refused(tmp_path, content):
    (tmp_path / "t.xlsx").write_bytes(content)
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read_animal_table(tmp_path / "t.xlsx")
