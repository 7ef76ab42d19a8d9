from itertools import product

import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.anatomy.template import LOBES
from PREEMACS.formats.gifti import read_values, write_labels, write_values
from PREEMACS.group.cohort import read_regions
from PREEMACS.longitudinal.change import Timeline
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.stages import change
from PREEMACS.system.files import write_table
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.sessions import Longitudinal


@pytest.fixture
def sessions(tmp_path):
    return [OutputPaths(tmp_path / "out", "07", label) for label in ("10", "2", "01")]


@pytest.fixture
def timeline(sessions, tmp_path):
    def read(text, name="times.csv"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text(text)
        plan = Longitudinal.checked(
            True, path if name == "times.csv" else None, [*map(PipelineJob, sessions)], tmp_path
        )
        return Timeline.of(sessions, plan.times[sessions[0].average].years)

    return read


@pytest.mark.parametrize(
    "arguments",
    [
        ["Subject;Session;Age (months)\n7;1;54\n7;2;36,0\n7;10;42\n8;1;3\n"],
        [
            "participant_id,session_id,age,date\n07,01,4,2021-07-02\n07,2,3,2020-01-01\n"
            "07,10,3,2020-07-02 09:30\n"
        ],
        ["subject,session,scan date,age\n7,1,2021/07/02,4\n7,2,43831,3\n7,10,2 Jul 2020 9:30,3\n"],
        ["session_id\tage\nses-01\t4.5\nses-2\t3\nses-10\t3.5\n", "sub-07/sub-07_sessions.tsv"],
    ],
)
def test_times_order_the_sessions_and_give_rates_per_year(timeline, arguments):
    found = timeline(*arguments)
    assert ([one.session for one in found.sessions], found.unit) == (["2", "10", "01"], "year")
    assert found.rate(np.array([[2.0, 1], [1.9, 1], [1.7, 1]])) == pytest.approx([-0.2, 0], abs=1e-3)


@pytest.mark.parametrize(
    "labels",
    [
        "pre post",
        "1 02 10",
        "a b c",
        "1 1b 2a",
        "mri9 mri10",
        "scanA scanB",
        "T0 T1",
        "before after",
        "test retest",
        "preop2 preop10 postop1",
        "baseline 2wk 6mo 1yr",
        "pre day10 week2 month1",
        "baseline 6mopost 1ypost",
        "baseline followup followup2",
        "control1 control2",
        "pre lesion",
        "20231130 20240102a",
    ],
)
def test_labels_order_the_sessions_that_have_no_times(tmp_path, labels):
    found = Timeline.of([OutputPaths(tmp_path, "a", label) for label in labels.split()[::-1]], {})
    assert [one.session for one in found.sessions] == labels.split()


@pytest.mark.parametrize(
    ("labels", "years", "cause"),
    [
        ("saline drug", {}, "do not tell their order"),
        ("awake anaesthetized", {"awake": 1}, "do not tell their order"),
        ("1 2 3", {"1": 5, "2": 4}, "do not tell their order"),
        ("1 2", {"1": -75, "2": 25}, "100 years apart"),
    ],
)
def test_there_is_no_rate_of_unknown_sign_or_over_a_century(tmp_path, labels, years, cause):
    with pytest.raises(InputError, match=f"of sub-a .*{cause}.* --session-times"):
        Timeline.of([OutputPaths(tmp_path, "a", label) for label in labels.split()], years)


def test_without_every_time_sessions_are_steps_in_the_order_of_their_numbers(timeline):
    found = timeline("session_id\tage\n1\t5\n", "sub-07/sub-07_sessions.tsv")
    assert ([one.session for one in found.sessions], found.unit) == (["01", "2", "10"], "session")
    tables = [
        [{"name": "V1", "hemisphere": "L", "area_mm2": area, "myelin_mean": None}] for area in (1, 4, 7)
    ]
    assert found.rate_rows(tables) == [{"name": "V1", "hemisphere": "L", "area_mm2": 3, "myelin_mean": None}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("subject,session,date\n7,1,03/04/2020\n", "line 2: .* 2024-03-31"),
        ("subject,session,date\n7,1,March 2020\n", "not one clear date"),
        ("subject,session,days\n7,1,5\n7,2,9\n", "no time for sub-07_ses-10"),
        ('subject,session,days\n7,1,0\n7,2,365.5\n7,10,"1,200"\n', "thousands or decimals"),
        ("subject,session,weight\n7,1,5\n", "no session's time"),
        ("subject,session,days\n7,1,5\n7,01,6\n", "listed twice"),
    ],
)
def test_unclear_times_are_refused(timeline, text, cause):
    with pytest.raises(InputError, match=cause):
        timeline(text)


def test_a_vertex_has_the_rate_of_the_sessions_that_measure_it(sessions):
    timeline = Timeline(sessions, np.array([0.0, 1, 3]), "year")
    maps_mm = np.array([[2.0, 2.0, 2.0, 0], [1.9, 1.8, 0, 0], [1.7, 0, 0, 0]])
    assert timeline.rate_map(maps_mm) == pytest.approx([-0.1, -0.2, 0, 0])


def test_a_region_that_surgery_has_cut_gets_its_rate_from_the_vertices_that_are_left(tmp_path):
    sessions = tuple(OutputPaths(tmp_path, "a", label) for label in ("pre", "post"))
    for session, thickness_mm in zip(sessions, ([3, 3, 2, 2, 1, 1], [0, 0, 1.9, 1.9, 1.2, 1.2]), strict=True):
        values, rows = np.array(thickness_mm), []
        lobes = np.array([1, 1, 1, 1, 2, 2]) * (values > 0)
        for side, key in product(SIDES, ("thickness", "thickness_41k", "thickness_164k", "area")):
            write_values(session.path(key, side), {key: values > -1 if key == "area" else values}, side)
            write_labels(session.path("lobes", side), lobes, LOBES, side)
        for number in (1, 2):
            own = values[lobes == number]
            measures = {"vertices": len(own), "thickness_mean_mm": own.mean(), "area_mm2": len(own)}
            rows.append({"name": LOBES[number], "hemisphere": "L"} | measures)
        write_table(session.path("lobe_table"), rows)
    average = sessions[0].average
    change.make(PipelineJob(average, sessions=sessions), average)
    rates = [(row["thickness_mean_mm"], row["area_mm2"]) for row in read_regions(average, "lobes")]
    assert rates == [(pytest.approx(-0.1), None), (pytest.approx(0.2), 0)]
    found = read_values(average.change_map("L", sessions[1]))
    assert found == pytest.approx([0, 0, -0.1, -0.1, 0.2, 0.2], abs=1e-6)


def test_the_margin_of_a_small_void_is_no_atrophy(sessions):
    tables = [
        [{"name": name, "hemisphere": "L", "volume_mm3": mm3, "damaged_share": share} for name in names]
        for names in [("Cerebral-Cortex", "Putamen")]
        for mm3, share in ((1000, 0), (990, 0.004))
    ]
    rows = Timeline(sessions[:2], np.array([0.0, 1]), "year").rate_rows(tables)
    assert [row["volume_mm3"] for row in rows] == [None, -10]
