import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.group.cohort import Cohort
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.io.layout import AveragePaths, OutputPaths

TABLE = """participant_id,group,Age (years),site
sub-01,control,4.5,1
sub-02,control,6,2
sub-03,control,5.25,3
sub-04,control,9,1
sub-05,lésion,7.5,2
sub-06,lésion,3,3
sub-07,lésion,8,1
sub-08,lésion,4.75,2
"""
AGES = np.array([4.5, 6, 5.25, 9, 7.5, 3, 8, 4.75])


@pytest.fixture
def design(tmp_path):
    def made(formula, table=TABLE, encoding="utf-8", animals=None):
        animals = animals or [OutputPaths(tmp_path, f"0{n}") for n in range(1, 9)]
        (tmp_path / "p.csv").write_bytes(table.encode(encoding))
        return Design.of(
            Formula.parsed(formula), Participants.read(tmp_path / "p.csv", animals), Cohort(animals, {})
        )

    return made


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("Study 12;;;\n\n" + TABLE.replace(",", ";").replace(".", ",").replace("sub-0", ""), "cp1252"),
        (
            TABLE.replace("sub-02,control", "2.0, Control ").replace(
                "sub-03,control,5.25", '03,control,"5,25"'
            ),
            "utf-8",
        ),
        (TABLE.replace("site", "subject").replace("5.25", "5.250"), "utf-8"),
        (TABLE.replace(",", ";").replace(".", ",").replace("5,25", "5,250"), "utf-8"),
        (TABLE + ",,,\nsub-99,control,3,1\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(design, table, encoding):
    found = design("Thickness ~ Group + age_years", table, encoding)
    assert found.matrix == pytest.approx(
        np.column_stack([np.ones(8), np.repeat([0, 1], 4), AGES - AGES.mean()])
    )
    assert [contrast.title for contrast in found.contrasts] == ["group lésion vs control", "age_years"]


def test_categories_interactions_and_squares(design):
    assert [(c.title, c.columns) for c in design("C(site)").contrasts] == [
        ("site 2 vs 1", [1]),
        ("site 3 vs 1", [2]),
        ("site", [1, 2]),
    ]
    found = design("~ group * age_years + age_years^2")
    columns, centred = dict(zip(found.titles, found.matrix.T, strict=True)), AGES - AGES.mean()
    assert columns["age_years^2"] == pytest.approx(centred**2)
    assert columns["group lésion vs control by age_years"] == pytest.approx(centred * np.repeat([0, 1], 4))


def test_animals_without_a_row_or_a_value_are_left_out_and_named(design):
    found = design("age_years", TABLE.replace("sub-01,control,4.5,1\n", "").replace("7.5", "n/a"))
    assert found.left_out == {"sub-01": "It is not in p.csv.", "sub-05": "It has no age_years in p.csv."}
    assert found.matrix[:, 1].mean() == pytest.approx(0)


@pytest.mark.parametrize(
    ("formula", "table", "cause"),
    [
        ("weight", TABLE, "no values in a column 'weight': use group, age_years, site"),
        ("depth ~ group", TABLE, "not a measure"),
        ("1", TABLE, "nothing to test"),
        ("group +", TABLE, "cannot be read"),
        ("group - 1", TABLE, "cannot be read"),
        ("group + open('x', 'w')", TABLE, "cannot be read"),
        ("print(group)", TABLE, "cannot be read"),
        ("group^2", TABLE, "no powers"),
        ("group * C(site) + age_years", TABLE, "needs 9 animals, and there are 8"),
        ("group + site", TABLE.replace(",1\n", ",2\n").replace(",3\n", ",2\n"), "the same site"),
        ("site + C(site)", TABLE, "cannot be told from"),
        ("age_years", TABLE.replace("7.5", "7.5 y"), "line 6: .* looks like numbers"),
        ("age_years", TABLE.replace("7.5", "?"), "line 6: .* looks like numbers"),
        ("site", TABLE.replace(",1\n", ",950\n").replace(",2\n", ',"1,200"\n'), "thousands or decimals"),
        ("site", TABLE.replace(",1\n", ',"5,200"\n').replace(",2\n", ",80\n"), "thousands or decimals"),
        ("age_years", TABLE.replace("7.5", "1e999"), "line 6: .* looks like numbers"),
        ("group", TABLE.replace("04,control", "04,-"), "line 5: .* names no category"),
        ("group", TABLE.replace("04,control", "04,#DIV/0!"), "line 5: .* names no category"),
        ("group", TABLE.replace("04,control", '04,"control'), "line 5: .* never closed"),
        ("group + group:age_years", TABLE, "lacks the terms"),
        ("group", TABLE + "1,lésion,4,1\n", "listed twice"),
        ("group", TABLE.replace("sub-0", "m"), "none of the processed animals"),
    ],
)
def test_what_cannot_be_modelled_is_refused(design, formula, table, cause):
    with pytest.raises(InputError, match=cause):
        design(formula, table)


def test_sessions_are_not_taken_for_animals(design, tmp_path):
    animals = [OutputPaths(tmp_path, f"0{n}", session) for n in range(1, 9) for session in ("01", "02")]
    with pytest.raises(InputError, match="sub-01 has several sessions"):
        design("group", animals=animals)
    second = TABLE.replace("site", "session_id").replace(",1\n", ",2\n").replace(",3\n", ",2\n")
    assert design("group", second, animals=animals).animals == animals[1::2]


def test_a_rate_is_also_tested_against_zero(design, tmp_path):
    bases = [AveragePaths(tmp_path, f"0{n}") for n in range(1, 9)]
    assert [c.label for c in design("rate ~ age_years", animals=bases).contrasts] == ["mean", "ageYears"]
    assert design("rate ~ 1", animals=bases).matrix.tolist() == [[1]] * 8
    rates = np.repeat([0, -0.2], 4)
    assert np.linalg.lstsq(design("rate ~ group", animals=bases).matrix, rates)[0] == pytest.approx(
        [-0.1, -0.2]
    )


def test_a_rate_takes_from_the_sessions_rows_what_the_subjects_row_lacks(tmp_path):
    rows = [f"{n},1,{'ab'[n % 2]},{n}\n{n},2,{'ab'[n % 2]},{n + 1}\n" for n in range(1, 9)]
    table, known = (
        "participant_id,session_id,group,age\n" + "".join(rows),
        [OutputPaths(tmp_path, str(n), s) for n in range(1, 9) for s in "12"],
    )

    def rated(text):
        (tmp_path / "p.csv").write_text(text)
        bases = Cohort([one.average for one in known[::2]], {})
        return Design.of(
            Formula.parsed("rate ~ group + age"), Participants.read(tmp_path / "p.csv", known), bases
        )

    with pytest.raises(InputError, match="age of sub-1 differs"):
        rated(table)
    found = rated(table + "".join(f"{n},,,{2 * n}\n" for n in range(1, 9)))
    assert found.matrix[:, 2].tolist() == list(range(-7, 8, 2))


@pytest.mark.parametrize(
    ("formula", "table", "caution"),
    [
        ("group + age_years + C(site)", TABLE, ""),
        ("site", TABLE, "write C(site)"),
        ("group", TABLE.replace("04,control", "04,contrl"), "one animal has group contrl"),
        ("group", TABLE.replace("lésion", "control", 2), "from 2 to 6 animals"),
    ],
)
def test_a_doubtful_design_gets_a_caution(design, formula, table, caution):
    assert [caution in text for text in design(formula, table).cautions] == [True] * bool(caution)
