import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.group.cohort import Cohort
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.group.settings import GroupSettings
from PREEMACS.outputs.layout import AveragePaths, OutputPaths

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
DOSES = TABLE.replace("site", "dose")
AGES = np.array([4.5, 6, 5.25, 9, 7.5, 3, 8, 4.75])


@pytest.fixture
def design(tmp_path):
    def made(formula, table=TABLE, encoding="utf-8", animals=None, **choices):
        animals = animals or [OutputPaths(tmp_path, f"0{n}") for n in range(1, 9)]
        (tmp_path / "p.csv").write_bytes(table.encode(encoding))
        return Design.of(
            Formula.parsed(formula, has_case="compare" in choices),
            Participants.read(tmp_path / "p.csv", animals),
            Cohort(animals, {}),
            GroupSettings(formula=formula, **choices),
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
        ("dose", DOSES.replace(",1\n", ",950\n").replace(",2\n", ',"1,200"\n'), "thousands or decimals"),
        ("dose", DOSES.replace(",1\n", ',"5,200"\n').replace(",2\n", ",80\n"), "thousands or decimals"),
        ("age_years", TABLE.replace("7.5", "1e999"), "line 6: .* looks like numbers"),
        ("group", TABLE.replace("04,control", "04,-"), "line 5: .* names no category"),
        ("group", TABLE.replace("04,control", "04,#DIV/0!"), "line 5: .* names no category"),
        ("group", TABLE.replace("04,control", '04,"control'), "line 5: .* never closed"),
        ("group", TABLE.replace("04,control", "04,contrl"), "line 5: group is 'contrl'.* 'control'"),
        ("group + (1 | site)", TABLE, "only random term"),
        ("group * (1 | participant_id)", TABLE, "cannot be part of an interaction"),
        ("(1 | participant_id)", TABLE, "nothing to test"),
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
        ("dose", DOSES, "write C(dose)"),
        ("group", TABLE.replace("lésion", "control", 2), "from 2 to 6 animals"),
    ],
)
def test_a_doubtful_design_gets_a_caution(design, formula, table, caution):
    assert [caution in text for text in design(formula, table, equal_variance=True).cautions] == [
        True
    ] * bool(caution)


def test_the_tested_groups_have_variances_of_their_own_and_others_only_if_large(design):
    varied = {one.title: one.varied_by for one in design("group + C(site) + age_years").contrasts}
    assert (varied["group lésion vs control"], varied["site"], varied["age_years"]) == (
        ["group"],
        ["site"],
        ["group"],
    )
    assert design("group").contrasts[0].variation.groups.tolist() == [0] * 4 + [1] * 4
    assert design("group", equal_variance=True).contrasts[0].variation.is_exchangeable


def test_a_mixed_model_takes_every_session_and_knows_their_labels(design, tmp_path):
    animals = [OutputPaths(tmp_path, f"0{n}", session) for n in range(1, 9) for session in ("post", "pre")][
        1:
    ]
    group, session, both = design("group * session + (1|participant_id)", animals=animals).contrasts
    assert (session.title, both.varied_by) == ("session pre vs post", ["group"])
    assert group.variation.animals.tolist() == [0, *np.repeat(range(1, 8), 2)]


@pytest.mark.parametrize("name", ["5", "05", "sub-05"])
def test_a_compared_animal_is_the_only_contrast(design, name):
    found = design("age_years", compare=name)
    assert [(one.title, one.columns) for one in found.contrasts] == [("sub-05 vs others", [2])]
    assert found.matrix[:, 2].tolist() == [0, 0, 0, 0, 1, 0, 0, 0]


def test_a_compared_session_is_not_compared_with_the_same_animal(design, tmp_path):
    animals = [
        OutputPaths(tmp_path, f"0{n}", session) for n in range(1, 9) for session in "ab"[: 1 + (n == 1)]
    ]
    assert [*design("1", animals=animals, compare="sub-01_ses-b").left_out] == ["sub-01_ses-a"]


def test_a_compared_animal_that_is_left_out_gets_the_reason(design):
    with pytest.raises(InputError, match=r"names none.*It has no age_years"):
        design("age_years", TABLE.replace("7.5", "n/a"), compare="05")


def with_sites(sites):
    return "".join(
        f"{line.rpartition(',')[0]},{site}\n"
        for line, site in zip(TABLE.splitlines(), ["site", *sites], strict=True)
    )


@pytest.mark.parametrize(
    "name",
    ["site", "Site ID", "scanner", "scan_site", "centre", "batch", "cohort_no", "SiteCode", "age_group"],
)
def test_codes_are_categories(design, name):
    column = name.lower().replace(" ", "_")
    assert design(column, TABLE.replace("site", name)).titles[1:] == [f"{column} {n} vs 1" for n in (2, 3)]


def test_a_column_whose_sidecar_lists_its_levels_holds_categories(design, tmp_path):
    (tmp_path / "p.json").write_text('{"Dose": {"Levels": {"1": "saline", "2": "drug", "3": "both"}}}')
    assert design("dose", DOSES).titles[1:] == ["dose 2 vs 1", "dose 3 vs 1"]


@pytest.mark.parametrize("name", ["dose", "litter_size", "years_in_colony", "visit", "acid"])
def test_amounts_are_slopes(design, name):
    assert design(name, TABLE.replace("site", name)).titles[1:] == [name]


@pytest.mark.parametrize(
    "term",
    [
        "(1 + age | participant_id)",
        "(age|subject)",
        "(age + 1 || id)",
        "(1 | participant_id) + (0 + age | participant_id)",
        "(1|id) + (Age - 1|id)",
    ],
)
@pytest.mark.parametrize("fixed", ["group", "group + age"])
def test_slopes_of_animals_are_read_in_their_usual_spellings(fixed, term):
    formula = Formula.parsed(f"thickness ~ {fixed} + {term}")
    assert formula.is_mixed and formula.has_slopes
    assert [one.column for one in formula.variables.values()] == ["group", "age"]


def test_a_term_beside_an_interaction_has_the_variance_of_its_own_group(design):
    table = TABLE.replace("04,control", "04,lésion")
    assert [one.varied_by for one in design("group * age_years", table).contrasts] == [["group"]] * 3
    assert design("group + age_years", table).contrasts[1].varied_by == []


def test_a_mean_of_too_few_to_flip_signs_is_tested_by_rotation(design, tmp_path):
    few, enough = (
        design("asymmetry ~ 1", animals=[OutputPaths(tmp_path, f"0{n + 1}") for n in range(count)])
        for count in (5, 6)
    )
    assert enough.contrasts[0].variation.is_exchangeable and not few.contrasts[0].variation.is_exchangeable


def test_controls_get_sides_in_the_proportion_of_the_treated(design):
    found = design(
        "asymmetry ~ group", with_sites(["n/a"] * 4 + [*"LRRR"]).replace("site", "side"), side="side"
    )
    assert found.signs[4:].tolist() == [1, -1, -1, -1] and found.signs[:4].sum() == -2
    assert "4 animals have no side" in found.cautions[-1]


def test_one_animal_that_moves_leaves_the_sites_their_variances(design, tmp_path):
    animals = [OutputPaths(tmp_path, str(n), visit) for n in range(8) for visit in "12"]
    rows = (f"{one.subject},{one.session},{n},{'ab'[n > 6]}\n" for n, one in enumerate(animals))
    table = "participant_id,session_id,age,site\n" + "".join(rows)
    assert design("age + site + (1 | id)", table, animals=animals).contrasts[0].varied_by == ["site"]
