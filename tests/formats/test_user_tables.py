import subprocess
import sys

import pytest

from PREEMACS import InputError
from PREEMACS.commands.study_corrections import read_corrections
from PREEMACS.formats.table_text import decoded
from PREEMACS.formats.user_tables import read_animal_table
from PREEMACS.system.files import table_text

PLAIN = "participant_id,voxel_size,flip_lr\nsub-01,0.5,no\nsub-002,,yes\n"
MEANING = {("01", None): {"voxel_size": [0.5], "flip_lr": False}, ("002", None): {"flip_lr": True}}


@pytest.fixture
def read(tmp_path):
    for label in ("01", "002", "03", "003"):
        (tmp_path / f"sub-{label}").mkdir()

    def corrections(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_corrections(tmp_path / "table.csv", tmp_path)

    return corrections


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace("0.5", "0,5"),
        PLAIN.replace("0.5", '"0,5"'),
        "Étude, 2019 à 2024\n\n" + PLAIN + ",,\n",
        "Participant ID,Voxel size,Flip LR\n1,0.5,FALSE\n2.0,n/a,TRUE\n",
    ],
)
def test_every_way_of_saving_gives_the_same_table(read, text, encoding):
    assert read(text, encoding) == MEANING


@pytest.mark.parametrize(
    ("word", "encodings"),
    [
        *(
            (word, ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
            for word in ("Inés", "Ñandú", "café", "µg", "É")
        ),
        *((word, ["utf-8", "utf-8-sig", "utf-16"]) for word in ("\u22120.5", "猿", "Łódź")),
        ("\x1b[31mné\x1b[0m", ["utf-8", "cp1252"]),
    ],
)
@pytest.mark.parametrize("plain_rows", [0, 30_000])
def test_a_single_accent_is_read_rightly(tmp_path, word, encodings, plain_rows):
    for encoding in encodings:
        (tmp_path / "t.tsv").write_text(
            "subject\tgroup\n" + "1\tcontrol\n" * plain_rows + f"2\t{word}", encoding
        )
        assert decoded(tmp_path / "t.tsv").endswith(f"2\t{word}")


def test_a_cell_of_several_lines_keeps_its_row_whole_and_the_lines_counted(tmp_path):
    (tmp_path / "t.csv").write_text('subject,"Age\n(years)",note,side\n\n1,4,"a,\nb",L\n2,5\n')
    assert [(row.line, list(row.cells.values())) for row in read_animal_table(tmp_path / "t.csv")] == [
        (5, ["1", "4", "a,\nb", "L"]),
        (6, ["2", "5"]),
    ]


def test_a_folder_without_a_users_table_loads_no_library_for_tables(tmp_path):
    script = (
        "import sys, pathlib, PREEMACS.workflow.sessions, PREEMACS.outputs.ratings as ratings;"
        "ratings.read_ratings(pathlib.Path());"
        "print(*{'pandas', 'openpyxl'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "\n"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('sub-03,"0.5,no\nsub-003,1,no', "never closed"),
        ("3,0.5,no", "3 could be 003 or 03"),
        ("sub-03,0,5,no", "more cells than there are columns"),
        ("sub-03,half,no", "not a number"),
        ("sub-03,500,no", "not a voxel size"),
        ("sub-03,0.5,maybe", "neither true nor false"),
        ("sub-09,0.5,no", "has no participant_id 'sub-09'"),
        ("1,0.5,no", "listed twice"),
    ],
)
def test_what_is_ambiguous_is_named_with_its_line(read, row, cause):
    with pytest.raises(InputError, match=rf"table.csv, line 4: .*{cause}"):
        read(PLAIN + row)


@pytest.mark.parametrize(
    "note",
    [
        "Checked by AB",
        "Notes",
        "Total,0.5,",
        "*estimated",
        "see above,,",
        "Note: sub-01 was rescanned, 2021",
        "* Sizes, where given, are from the log, not the header",
        ",,sizes are from the log",
    ],
)
def test_a_note_under_the_data_is_passed_over_and_named(read, note, caplog):
    assert read(f"{PLAIN}\n{note}\n") == MEANING
    assert "table.csv, line 5" in caplog.text and note.strip(",")[:5] in caplog.text


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",0.5,no", "participant_id is empty"),
        (",,yes", "participant_id is empty"),
        (",0.5 x 0.5 x 0.6,", "participant_id is empty"),
        (",0.5,as in the log", "participant_id is empty"),
        ("*sub-03,0.5,no", "has no participant_id"),
        ("* sub-03,0.5,no", "has no participant_id"),
        ("the new one,0.7,", "has no participant_id 'the new one'"),
    ],
)
def test_a_row_of_data_is_not_taken_for_a_note(read, row, cause):
    with pytest.raises(InputError, match=f"line 4: .*{cause}"):
        read(PLAIN + row)


@pytest.mark.parametrize(
    ("part", "count", "limit"),
    [
        ("1\n", 100_000, "100,000 rows"),
        ("1,", 20_000, "20,000 columns"),
        ("1", 16_000_000, "16 MB"),
        ("1", 200_000, "131,072 characters"),
    ],
)
def test_a_table_past_a_limit_is_refused(read, part, count, limit):
    with pytest.raises(InputError, match=f"table.csv has .*more than {limit}, which is the limit"):
        read(PLAIN + part * count + "1")


def test_one_wide_row_cannot_blow_up_a_long_table(read):
    with pytest.raises(InputError, match="more than 16,000,000 cells"):
        read("," * 19_000 + "\n" + PLAIN + "1\n" * 90_000)


def test_the_empty_rows_of_a_whole_sheet_do_not_count(read):
    assert read(PLAIN + ",,\r\n" * 2**20) == MEANING


def test_messages_stay_short(read, caplog):
    with pytest.raises(InputError, match=r"line 4: voxel_size is 'xx.{,500}write it as in 0.5"):
        read(f"{PLAIN}sub-03,{'x' * 100_000},no")
    assert read(PLAIN + "Checked by AB\n" * 5000) == read(PLAIN + "Checked by AB " * 5000) == MEANING
    assert "and 4,990 more" in caplog.text and len(caplog.text) < 1000


def test_a_heading_is_not_written_as_a_formula():
    assert table_text([{"=1+1": 2, "a,@b": -1.5}]) == "'=1+1\ta,'@b\n2\t-1.5\n"
