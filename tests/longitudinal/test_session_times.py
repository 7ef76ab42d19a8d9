import json

import pytest

from PREEMACS import InputError
from PREEMACS.longitudinal.change import Timeline
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import write_json, write_text
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.sessions import Longitudinal

OWN, BESIDE, TOP = "sub-01/sub-01_sessions.tsv", "sub-01/sub-01_sessions.json", "sessions.json"
AGES = "session_id\tage\nses-1\t6\nses-2\t18\n"
GIVEN = "subject,session,Age\n1,1,6\n1,2,18\n"
IN_MONTHS, IN_YEARS = {"1": 0.5, "2": 1.5}, {"1": 6, "2": 18}


def units(text, column="age"):
    return json.dumps({column: {"Units": text}})


@pytest.fixture
def sessions(tmp_path):
    return [OutputPaths(tmp_path / "out", "01", label) for label in "12"]


@pytest.fixture
def years(sessions, tmp_path):
    def read(files, table=None, stored=None):
        base, root = sessions[0].average, tmp_path / "bids"
        root.mkdir(exist_ok=True)
        for name, text in files.items():
            write_text(root / name, text)
        if stored:
            write_json(base.times, stored | {"Given": False})
        plan = Longitudinal.checked(True, table and root / table, [*map(PipelineJob, sessions)], root)
        if base in plan.refused:
            raise plan.refused[base]
        return plan.times[base].years

    return read


@pytest.mark.parametrize(
    ("sidecars", "per_year"),
    [
        ({}, 1),
        ({BESIDE: units("months")}, 12),
        ({TOP: units("month")}, 12),
        ({"sessions.JSON": units("months")}, 12),
        ({TOP: units("years"), BESIDE: units("Weeks")}, 365.25 / 7),
        ({TOP: units("d"), BESIDE: '{"age": {"Description": "At the scan"}}'}, 365.25),
        ({BESIDE: "\ufeff" + units("month(s)", "Age")}, 12),
        ({BESIDE: '{"age": {"Description": "Age in months"}}'}, 12),
        ({BESIDE: '{"age": {"Description": "Age (months)"}}'}, 12),
        ({BESIDE: '{"age": {"Description": "Months of age"}}'}, 12),
        ({BESIDE: '{"age": {"LongName": "Age in whole months"}}'}, 12),
        ({BESIDE: '{"age": {"Unit": "months"}}'}, 12),
        ({BESIDE: '{"age": {"Units": "decimal years", "Description": "age in days / 365.25"}}'}, 1),
        ({BESIDE: units("kg", "weight"), TOP: units("n/a")}, 1),
    ],
)
def test_the_nearest_sidecar_gives_the_unit(years, sidecars, per_year, caplog):
    assert years({OWN: AGES} | sidecars) == pytest.approx({"1": 6 / per_year, "2": 18 / per_year})
    assert not caplog.text


@pytest.mark.parametrize(("table", "sidecar"), [("../times.csv", "../times.json"), ("code/times.csv", TOP)])
def test_a_given_table_has_sidecars_too(years, table, sidecar):
    assert years({table: GIVEN, sidecar: units("months")}, table) == IN_MONTHS


@pytest.mark.parametrize("table", [None, "code/times.csv"])
@pytest.mark.parametrize(("listed", "expected"), [(None, IN_MONTHS), (7, IN_MONTHS), (72, IN_YEARS)])
def test_the_participants_unit_holds_unless_their_ages_speak_against_it(years, table, listed, expected):
    files = {OWN: AGES, "code/times.csv": GIVEN, "participants.json": units("months")}
    files |= {"participants.tsv": f"participant_id\tage\nsub-01\t{listed}\n"} if listed else {}
    assert years(files, table) == expected


@pytest.mark.parametrize("sidecar", [TOP, "participants.json"])
def test_a_table_outside_a_dataset_in_months_has_to_give_its_unit(years, sidecar):
    with pytest.raises(InputError, match=f"{sidecar} gives age in months, .* age_months or age_years"):
        years({"../times.csv": GIVEN, sidecar: units("months")}, "../times.csv")


def times(column, first, second):
    return {"t.csv": f"subject,session,{column}\n1,1,{first}\n1,2,{second}\n"}


@pytest.mark.parametrize(
    ("column", "first", "second", "cause"),
    [
        ("acq_time", "1925-01-01T10:12:00", "2025-01-15T09:30:00", "stands for no date"),
        ("date", "1970-01-01", "2009-05-06", "stands for no date"),
        ("date", "1969-12-31", "2009-05-06", "stands for no date"),
        ("date", "2000-01-01", "2021-05-06", "stands for no date"),
        ("date", "1900-01-01", "1924-05-06", "stands for no date"),
        ("date", "1925-03-09", "2025-05-06", "No macaque lives 100 years"),
        ("date", "2024-03-09", "9999-12-31", "No macaque lives"),
        ("date", "0001-01-01", "2024-03-09", "No macaque lives"),
        ("date", "99999", "45000", "No macaque lives"),
        ("age", -999, 5, "no age"),
        ("age", -1, 5, "no age"),
        ("age", 99, 5, "no macaque lives"),
        ("age", 48, 60, "no macaque lives so many years"),
        ("age_months", 999, 50, "no macaque lives so many months"),
        ("days", 9999, 0, "code for unknown"),
        ("days", -99, 365, "code for unknown"),
        ("days", -999, 30, "code for unknown"),
        ("years", 0, 100, "No macaque lives"),
    ],
)
def test_a_stand_in_for_a_time_is_refused(years, column, first, second, cause):
    with pytest.raises(InputError, match=f"t.csv, line 2: .*{cause}"):
        years(times(column, first, second), "t.csv")


@pytest.mark.parametrize(
    ("column", "first", "second", "days"),
    [
        ("date", "1900-01-01", "1902-01-01", 730),
        ("date", "1924-01-01", "1925-01-01", 366),
        ("date", "2004-01-01", "2024-01-01", 7305),
        ("days", -1, 30, 31),
        ("days", -98, 14, 112),
        ("days", 0, 999, 999),
        ("years", 2019, 2023, 1461),
    ],
)
def test_shifted_dates_and_unusual_days_are_times(years, column, first, second, days):
    found = years(times(column, first, second), "t.csv")
    assert (found["2"] - found["1"]) * 365.25 == pytest.approx(days)


@pytest.mark.parametrize(
    ("heading", "sidecar", "cause"),
    [
        ("Age", units("m"), "'m', which is no known unit"),
        ("Age", units(12), "no known unit"),
        ("days", units("months", "days"), "both days and months"),
        ("Age", '{"age": {"Units": "years", "Description": "Age in months"}}', "both months and years"),
        ("Age", '{"age": {"Units": "months"},}', "is not valid JSON"),
    ],
)
def test_an_unclear_unit_is_refused(years, heading, sidecar, cause):
    with pytest.raises(InputError, match=rf"t.json.* {cause}"):
        years({"t.csv": GIVEN.replace("Age", heading), "t.json": sidecar}, "t.csv")


def test_ages_that_were_stored_in_the_wrong_unit_are_replaced(years):
    stored = {"Years": IN_YEARS | {"3": 30}, "Column": "age"}
    assert years({}, stored=stored) == stored["Years"]
    assert years({OWN: AGES, BESIDE: units("months")}) == IN_MONTHS


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({OWN: AGES, BESIDE: units("moons")}, "'moons'"),
        ({OWN: AGES.replace("18", "-999")}, "line 3: age is -999"),
        ({OWN: "session_id\tacq_time\nses-1\t1900-01-01\nses-2\t2024-03-31\n"}, "stands for no date"),
    ],
)
def test_a_datasets_own_faulty_table_is_refused_too(years, files, cause):
    with pytest.raises(InputError, match=cause):
        years(files, stored={"Years": IN_YEARS, "Column": "age"})


@pytest.mark.parametrize(
    "dates",
    [
        ("1900-01-01", "1900-01-01"),
        ("1900-01-01T09:30:00", "1900-01-01T14:00:00"),
        ("1900-01-01", "n/a"),
        ("01/02/1900", "01/02/1900"),
    ],
)
def test_dates_of_one_day_give_way_to_ages(years, dates):
    table = "session_id\tacq_time\tage\nses-1\t{}\t6\nses-2\t{}\t18\n".format(*dates)
    assert years({OWN: table}, stored={"Years": {"1": -100, "2": -100}, "Column": "acq_time"}) == IN_YEARS


def test_dates_of_one_day_give_way_to_ages_that_are_fewer(years):
    rows = "ses-1\t1900-01-01\t6\nses-2\t1900-01-01\t18\nses-3\t1900-01-01\tn/a\n"
    assert years({OWN: "session_id\tacq_time\tage\n" + rows}) == IN_YEARS


@pytest.mark.parametrize(
    "files", [{}, {OWN: "session\tacq_time\n1\t2000-01-01T09:00\n2\t2000-01-01T15:00\n"}]
)
def test_hours_of_one_day_give_no_rate_per_year(years, sessions, files):
    stored = {"Years": {"1": 9 / 24 / 365.25, "2": 15 / 24 / 365.25}, "Column": "acq_time"}
    assert Timeline.of(sessions, years(files, stored=stored)).unit == "session"


def test_a_note_under_the_times_is_named(years, caplog):
    assert years({"t.csv": GIVEN + "Ages are estimated, from teeth, by the vet\n"}, "t.csv") == IN_YEARS
    assert "line 4" in caplog.text
