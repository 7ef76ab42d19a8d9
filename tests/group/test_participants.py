"""Numbers that are no measurements, the units of ages, sessions files and DataFrames."""

import json

import pandas as pd
import pytest

from PREEMACS import InputError
from PREEMACS.cli import study
from PREEMACS.cli.main import main
from PREEMACS.group.cohort import Cohort
from PREEMACS.group.formula import Variable
from PREEMACS.group.members import known_values
from PREEMACS.group.participants import Participants
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import write_json, write_text

AGES, IN_MONTHS = "4.5 6 5.2 7.1 4.9", json.dumps({"age": {"Units": "months"}})


@pytest.fixture
def column(tmp_path):
    def read(name, cells, sidecar="{}"):
        animals = [OutputPaths(tmp_path, str(n)) for n in range(len(cells.split()))]
        rows = "".join(f"{n}\t{cell}\n" for n, cell in enumerate(cells.split()))
        write_text(tmp_path / "participants.tsv", f"participant_id\t{name}\n{rows}")
        write_text(tmp_path / "participants.json", sidecar)
        return [*Participants.read(tmp_path / "participants.tsv", animals).column(name).values()]

    return read


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *(("age", f"{code} {AGES}") for code in (-999, -999.0, "\u221299", -9, -1, -2.5, 99, 999, 9999, 120)),
        ("age", "-1 -1 -1 4 5 6"),
        ("age", "99 99 99 4 15 36"),
        ("age_months", "999 40 50 300"),
        ("age_days", "-1 400 500 3000"),
        ("age_at_scan", f"-3 {AGES}"),
        *((name, f"{code} {AGES}") for name in ("weight", "body_weight_kg") for code in (0, -1, 99, 5400)),
        ("score", "-999 -1.2 0.3 0.9"),
        ("score", "-999 -998 12 30"),
        ("score", "-99 0 120 300"),
        ("score", "99 1 12 30"),
        ("score", "888 1 12 30"),
        ("score", "-1 22 25 30"),
        ("score", "999.9 22 25 30"),
        ("sex", "9 1 2 1 2"),
        ("dose", "-1 0 5 10"),
        ("dose", "9999 0 10 100"),
        ("icv", "-999 80000 95000 110000"),
        ("icv", "999 80000 95000 110000"),
        ("days", "-999 0 400 800"),
    ],
)
def test_a_code_or_an_impossible_value_is_refused_with_its_line(column, name, cells):
    with pytest.raises(InputError, match=f"line 2: {name} is {cells.split()[0]}, .* write n/a"):
        column(name, cells)


def test_a_code_for_unknown_is_no_category_unless_the_user_says_so(tmp_path):
    animals = [OutputPaths(tmp_path, name) for name in "abc"]
    write_text(tmp_path / "t.csv", "participant_id,sex,group,site\na,9,999,999\nb,1,1,1\nc,2,2,2\n")

    def first_value(variable):
        known, _ = known_values([variable], Participants.read(tmp_path / "t.csv", animals), animals)
        return known[animals[0]][variable]

    for name in ("sex", "group"):
        with pytest.raises(InputError, match=rf"line 2: {name} is 9+, .* write n/a.* C\({name}\)"):
            first_value(Variable(name, False))
    assert first_value(Variable("group", True)) == first_value(Variable("site", False)) == "999"
    write_json(tmp_path / "t.json", {"group": {"Levels": {"1": "sham", "2": "lesion", "999": "pilot"}}})
    assert first_value(Variable("group", False)) == "999"


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("age", "0 0.5 1 2 9 38"),
        ("age", "1 2 9"),
        ("age", "-2.5 -1 0.5 3"),
        ("age", "36 48 60 99 120"),
        ("age_centred", "-9 1 2 3 3"),
        ("age_months", "6 12 24 99"),
        ("age_days", "999 1500 4000"),
        ("weight", "4500 5200 9999 12000"),
        ("weight", "0.5 3 9 22"),
        ("weight_change", "-1 0 0.5 2"),
        ("score", "-1 0.2 0.5 1.1"),
        ("score", "-99 -40 10 130"),
        ("score", "50 70 99"),
        ("score", "999.01 1 12 30"),
        ("contrast", "-1 1 -1 1"),
        ("contrast", "-1 0 1"),
        ("dose", "0 1 10 100 1000"),
        ("dose", "0 11 33 99"),
        ("days_since_surgery", "-1 28 30 31"),
        ("day", "0 7 14 99"),
        ("days", "0 30 365 999"),
    ],
)
def test_ordinary_values_that_look_like_them_pass(column, name, cells):
    assert column(name, cells) == [*map(float, cells.split())]


def test_an_age_is_in_years_unless_its_heading_has_a_unit(column):
    assert column("age", "6 54 120", IN_MONTHS) == [0.5, 4.5, 10]
    assert column("age_months", "6 54 120", IN_MONTHS.replace("age", "age_months")) == [6, 54, 120]
    with pytest.raises(InputError, match="age is -999, "):
        column("age", "6 54 -999", IN_MONTHS)
    with pytest.raises(InputError, match="no known unit"):
        column("age", "6 54 120", IN_MONTHS.replace("months", "m"))


@pytest.fixture
def dataset(tmp_path):
    write_text(tmp_path / "participants.tsv", "participant_id\tgroup\tage\nsub-a\tsham\t4\nsub-b\tsham\t7\n")
    rows = "session_id\tgroup\tage\nses-1\tn/a\t48\nses-2\tlesion\t66\nses-3\tlesion\tn/a\nses-4\tn/a\t80\n"
    write_text(tmp_path / "sub-a/sub-a_sessions.tsv", rows)
    write_text(tmp_path / "sub-a/sub-a_sessions.json", IN_MONTHS)
    return [OutputPaths(tmp_path / "out", *labels) for labels in ("a1", "a2", "a3", "b1")]


def test_a_sessions_value_wins_over_the_animals(dataset, tmp_path):
    table = Participants.read(tmp_path / "participants.tsv", dataset)
    scans = [*dataset, dataset[0].average]
    groups, ages = (
        [table.value(one, name, table.column(name)) for one in scans] for name in ("group", "age")
    )
    assert (groups, ages) == (["sham", "lesion", "lesion", "sham", "sham"], [4, 5.5, None, 7, 4])
    assert table.described(dataset[1]) == {"group": "lesion", "age": "5.5"} and not table.strangers


def test_sessions_files_are_enough(dataset, tmp_path, monkeypatch):
    (tmp_path / "participants.tsv").unlink()
    tables = []
    monkeypatch.setattr(study, "fit_group", lambda out, participants, **_: tables.append(participants))
    monkeypatch.setattr(study, "print_group", lambda *_: None)
    assert main(["bids", str(tmp_path), str(tmp_path / "out"), "group", "--formula", "age"]) == 0
    assert [*Participants.read(tables[0], dataset).column("age").values()] == [4, 5.5]


def test_an_id_may_name_its_session(dataset, tmp_path):
    write_text(tmp_path / "p.csv", "participant_id,dose\nsub-a,1\nsub-a_ses-2,5\n")
    table = Participants.read(tmp_path / "p.csv", dataset)
    assert [table.described(scan)["dose"] for scan in dataset] == ["1", "5", "1", None]


def modelled(source, animals, name):
    known, _ = known_values([variable := Variable(name, False)], Participants.read(source, animals), animals)
    return [values[variable] for values in known.values()]


@pytest.mark.parametrize("sidecar", ["\ufeff{}", "{"])
def test_a_sidecars_levels_are_never_passed_over(tmp_path, sidecar):
    animals = [OutputPaths(tmp_path, label) for label in "abc"]
    write_text(path := tmp_path / "p.csv", "subject,diet\na,1\nb,2\nc,3\n")
    levels = '"Diet": {"Levels": {"1": "chow", "2": "fruit", "3": "both"}}'
    write_text(tmp_path / "p.json", sidecar.replace("{", "{" + levels))
    if sidecar.endswith("}"):
        assert modelled(path, animals, "diet") == ["1", "2", "3"]
    else:
        with pytest.raises(InputError, match=r"p\.json is not valid JSON"):
            modelled(path, animals, "diet")


@pytest.fixture
def frame():
    ages = pd.Series([4.1, None, 6, 7], dtype="float32")
    return pd.DataFrame({"Subject": [1.0, 2, 3, 9], "Age": ages, "diet": pd.Categorical([1, 2, 3, 1])})


@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_data_frame_is_read_like_a_file_and_has_no_sidecar(frame, tmp_path, monkeypatch, is_indexed):
    monkeypatch.chdir(tmp_path)
    write_text(tmp_path / "dataset_description.json", "{}")
    write_text(tmp_path / "participants.json", IN_MONTHS)
    animals = [OutputPaths(tmp_path, label) for label in ("01", "02", "03")]
    source = frame.set_index("Subject") if is_indexed else frame
    assert modelled(source, animals, "age") == [4.1, 6]
    assert modelled(source, animals, "diet") == ["1", "2", "3"]
    assert Participants.read(source, animals).strangers == ["9.0"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"Age": [4, -999, 6, 7]}, "position 1: age is -999"),
        ({"Subject": [1, 2, 2, 3]}, "position 2: sub-02 is listed twice"),
        ({"Subject": [1, 2, None, 3]}, "position 2: its participant_id is empty"),
    ],
)
def test_a_data_frame_gets_a_files_checks(frame, tmp_path, change, cause):
    with pytest.raises(InputError, match=f"the DataFrame, {cause}"):
        modelled(frame.assign(**change), [OutputPaths(tmp_path, label) for label in ("01", "02")], "age")


def test_only_the_first_strangers_are_named(dataset, tmp_path):
    write_text(tmp_path / "p.csv", "participant_id\na\n" + "".join(f"m{n}\n" for n in range(2010)))
    assert Participants.read(tmp_path / "p.csv", dataset).strangers[9:] == ["m9", "and 2,000 more"]


def test_a_stored_rate_over_a_century_is_left_out(dataset):
    sessions = [{"Label": "1", "Time": 0}, {"Label": "2", "Time": 100.04}]
    write_json(dataset[0].average.change_sidecar, {"TimeUnit": "year", "Sessions": sessions})
    assert "more than a macaque's life" in Cohort(dataset[:2], {}).with_measure("rate").left_out["sub-a"]
