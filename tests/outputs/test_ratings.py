import cohorts
import openpyxl
import pytest

from PREEMACS import InputError
from PREEMACS.group.cohort import Cohort
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.layout import RATINGS_TABLE, OutputPaths
from PREEMACS.outputs.ratings import Rating, read_ratings, save_rating
from PREEMACS.outputs.record import note, updating
from PREEMACS.outputs.roll import GONE, SCANS
from PREEMACS.quality.glossary import GATE_METRICS
from PREEMACS.system.files import read_table, write_json
from PREEMACS.training.gate import ratings as for_gate


@pytest.fixture
def animals(tmp_path):
    found = [OutputPaths(tmp_path, "01", "1"), OutputPaths(tmp_path, "01", "2"), OutputPaths(tmp_path, "02")]
    for animal in found:
        write_json(animal.path("sidecar"), {})
        write_json(animal.path("quality"), {"Metrics": dict.fromkeys(GATE_METRICS, 1)})
        cohorts.record_results(animal)
    return found


@pytest.mark.parametrize("note", ["=1+1", '-2 mm; +"x", @é', "<b>a</b>", "a, b, c, d, e, f, g, h, i, j"])
def test_a_note_comes_back_as_typed_and_no_spreadsheet_runs_it(animals, tmp_path, note):
    for animal in (animals[2], animals[0], animals[2]):
        save_rating(animal, Rating("doubtful", note))
    assert read_ratings(tmp_path) == dict.fromkeys(["sub-01_ses-1", "sub-02"], ("doubtful", note))
    assert [row["note"][0] in "=+-@" for row in read_table(tmp_path / RATINGS_TABLE)] == [False] * 2


def test_a_table_from_a_spreadsheet_is_read_and_its_own_columns_stay(animals, tmp_path):
    text = "Participant ID;Session ID;Rating;Rater\r\n1;2;Good;A\r\n1;;Exclude;B\r\n9;;good;C\r\n"
    (tmp_path / RATINGS_TABLE).write_text(text, "utf-16")
    save_rating(animals[1], Rating("doubtful", "two\nlines"))
    assert read_ratings(tmp_path) == {
        "sub-01_ses-1": ("exclude", ""),
        "sub-01_ses-2": ("doubtful", "two lines"),
    }
    assert (tmp_path / RATINGS_TABLE).read_bytes().decode("utf-16") == (
        "Participant ID;Session ID;Rating;Rater;note\r\n"
        "1;2;doubtful;A;two lines\r\n1;;Exclude;B\r\n9;;good;C\r\n"
    )


OWN_TABLE = """Ratings of the 2026 cohort,,,,
Subject,Rating,Second look,Note,Who
# checked by two of us
02,{},,"{}", "Inés" and ""Al""
1,Good,,"on two
lines",
{}Remark: 02 is to be scanned again
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_saving_changes_nothing_but_the_animals_own_cells(animals, tmp_path, encoding, ending):
    def table(*cells):
        return OWN_TABLE.format(*cells).replace("\n", ending).encode(encoding)

    write_json((third := OutputPaths(tmp_path, "03")).path("sidecar"), {})
    (path := tmp_path / RATINGS_TABLE).write_bytes(table("Good", "a, b", ""))
    save_rating(animals[2], Rating("exclude", "né, c"))
    save_rating(third, Rating("good"))
    assert path.read_bytes() == table("exclude", "né, c", "sub-03,good,,n/a,\n")


def test_a_note_in_letters_that_the_tables_encoding_lacks_is_kept(animals, tmp_path):
    (tmp_path / RATINGS_TABLE).write_bytes("subject,rating,note\n1,good,né\n".encode("cp1252"))
    save_rating(animals[2], Rating("good", "猿"))
    assert [one.note for one in read_ratings(tmp_path).values()] == ["né", "né", "猿"]


def test_a_table_in_an_unknown_encoding_keeps_its_bytes(animals, tmp_path):
    own = "subject,rating,note\n1,good,対照群、動いた\n".encode("shift-jis")
    (tmp_path / RATINGS_TABLE).write_bytes(own)
    save_rating(animals[2], Rating("good", "still"))
    assert (tmp_path / RATINGS_TABLE).read_bytes() == own + b"sub-02,good,still\n"


def test_a_workbook_under_the_tables_name_is_refused_and_left_whole(animals, tmp_path):
    (book := openpyxl.Workbook()).active.append(["participant_id", "rating"])
    book.save(path := tmp_path / RATINGS_TABLE)
    before = path.read_bytes()
    with pytest.raises(InputError, match="no participant_id column"):
        save_rating(animals[2], Rating("good"))
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("given", "result"),
    [
        (("exclude", "first"), ("exclude", "theirs")),
        (("good", "mine"), ("doubtful", "theirs | mine")),
        (("good", ""), ("doubtful", "theirs")),
    ],
)
def test_what_another_has_saved_meanwhile_is_not_wiped(animals, tmp_path, given, result):
    seen = save_rating(animals[2], Rating("good", "first"))
    save_rating(animals[2], Rating("doubtful", "theirs"), seen)
    assert save_rating(animals[2], Rating(*given), seen) == result == read_ratings(tmp_path)["sub-02"]


def test_a_misspelt_rating_is_refused_and_never_lets_the_animal_in(animals, tmp_path):
    (tmp_path / RATINGS_TABLE).write_text("participant_id\trating\nsub-02\texlude\n")
    with pytest.raises(InputError, match="line 2"):
        Cohort.of(animals, False)


def test_groups_leave_out_the_excluded_and_the_gate_learns_from_all(animals, tmp_path):
    for animal, word in zip(animals, ("good", "doubtful", "exclude"), strict=True):
        save_rating(animal, Rating(word, "It moved."))
    left_out = Cohort.of(animals, True).left_out
    assert [name for name in left_out if "rated exclude" in left_out[name]] == [
        "sub-02"
    ] and "It moved." in left_out["sub-02"]
    assert [row["grade"] for row in for_gate.read_ratings(tmp_path / RATINGS_TABLE, tmp_path)] == [0, 1, 2]


def test_a_failed_animal_does_not_stop_the_gates_training(animals, tmp_path):
    animals[0].path("quality").unlink()
    cohorts.record_results(animals[0])
    note(animals[0], "Failure", "It failed.")
    for animal in animals:
        save_rating(animal, Rating("exclude"))
    assert len(for_gate.read_ratings(tmp_path / RATINGS_TABLE, tmp_path)) == 2


def test_a_scan_without_a_session_is_rated_apart_from_the_sessions(animals, tmp_path):
    (tmp_path / RATINGS_TABLE).write_text("participant_id\trating\nsub-01_ses-2\tgood\n")
    write_json((plain := OutputPaths(tmp_path, "01")).path("sidecar"), {})
    for word in ("good", "exclude"):
        save_rating(plain, Rating(word))
    assert read_ratings(tmp_path) == {"sub-01": ("exclude", ""), "sub-01_ses-2": ("good", "")}
    assert len(read_table(tmp_path / RATINGS_TABLE)) == 2


@pytest.mark.parametrize("row", ["O2,,exclude", "01,3,Exclude", "monkey A,,exclude"])
def test_a_mistyped_exclusion_is_refused_and_keeps_no_animal_in_a_group(animals, tmp_path, row):
    (tmp_path / RATINGS_TABLE).write_text(f"subject,session,rating\n9,,good\n{row}\n")
    with pytest.raises(InputError, match=r"line 3: .*correct it, or delete the row"):
        Cohort.of(animals, ignore_gate=False)


def test_the_exclusion_of_an_animal_that_was_removed_stops_no_group(animals, tmp_path):
    with updating(ResultFolder(tmp_path, tmp_path)) as record:
        record.notes[SCANS] = {"sub-07": GONE}
    (tmp_path / RATINGS_TABLE).write_text("subject,rating\n7,exclude\n2,exclude\n")
    left_out = Cohort.of(animals, ignore_gate=False).left_out
    assert [name for name, why in left_out.items() if "rated exclude" in why] == ["sub-02"]
