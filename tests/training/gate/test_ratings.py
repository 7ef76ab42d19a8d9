import cohorts
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.cli.main import main
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.quality.gate import GRADE_LIMITS, Gate
from PREEMACS.quality.glossary import GATE_METRICS, VERDICTS
from PREEMACS.system.files import read_json, write_json
from PREEMACS.training.gate.fit import MIDDLE, Examples, fit_gate
from PREEMACS.training.gate.ratings import read_ratings
from PREEMACS.training.gate.validation import scores

POINTS = (2, 4, 6, 9, 10, 12, 13, 15, 16, 22, 30, 48)


def metrics(points):
    """In this lab, weak contrast alone spoils surfaces."""
    return dict.fromkeys(GATE_METRICS, 1.0) | {"contrast": 1 / (5 + points), "snrd_wm": None}


@pytest.fixture
def rated(tmp_path):
    visits = [(f"{number:02}", None) for number in range(len(POINTS))] + [("twice", "a"), ("twice", "b")]
    for visit, points in zip(visits, (*POINTS, 1, 40), strict=True):
        animal = OutputPaths.named(tmp_path, *visit)
        write_json(animal.path("sidecar"), {})
        write_json(animal.path("quality"), {"Metrics": metrics(points)})
        cohorts.record_results(animal)

    def table(text):
        (tmp_path / "ratings.csv").write_text(text)
        return tmp_path / "ratings.csv"

    return table


@pytest.mark.parametrize("ratings", [POINTS, np.repeat(VERDICTS, 4)], ids=["points", "words"])
def test_a_labs_gate_follows_its_ratings(rated, tmp_path, ratings):
    path = rated(
        "Subject;Rating\n" + "".join(f"{number};{rating}\n" for number, rating in enumerate(ratings))
    )
    assert main(["train", "gate", "--ratings", str(path), "--out", str(tmp_path / "model")]) == 0
    gate = Gate.load(tmp_path / "model/gate.json")
    assert [gate.assess(metrics(points)).verdict for points in (3, 12, 35)] == list(VERDICTS)
    assert "more T1 contrast" in gate.assess(metrics(35)).reasons[0]
    assert read_json(tmp_path / "model/validation.json")["our selection"]["BalancedAccuracy"] > 0.5


def test_the_papers_points_divide_at_its_limits(rated, tmp_path):
    path = rated("participant_id,score\nsub-00,9\n01,10\n2,15\n3.0,16\n4,\nsub-twice_ses-b,Large\n")
    rows = read_ratings(path, tmp_path)
    assert np.searchsorted(GRADE_LIMITS, [row["grade"] for row in rows]).tolist() == [0, 1, 1, 2, 2]
    assert rows[-1]["contrast"] == 1 / 45


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("0,49", "line 2: rating is '49'"),
        ("0,fine", "write minimal, medium or large"),
        ("0,3\n00,4", "rated twice"),
        ("twice,3", "has 2 sessions"),
        ("twice_ses-a,3,b", "name different sessions"),
        ("nobody,3", "no participant_id 'nobody'"),
        ("0,", "has no ratings"),
    ],
)
def test_what_is_ambiguous_is_refused(rated, tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        read_ratings(rated(f"participant_id,rating,session_id\n{lines}\n"), tmp_path)


def test_classes_given_as_numbers_are_not_taken_for_points(rated, tmp_path, capsys):
    path = rated("participant_id,rating\n" + "".join(f"{n},{n // 4 + 1}\n" for n in range(12)))
    assert (
        main(["train", "gate", str(tmp_path), "--ratings", str(path), "--out", str(tmp_path / "model")]) == 2
    )
    assert "12 minimal, 0 medium, 0 large" in capsys.readouterr().err
    assert not (tmp_path / "model").exists()


def test_a_gate_that_saw_one_grade_alone_still_answers():
    """As it can when an animal is left out."""
    rows = [metrics(points) | {"brain": str(points), "grade": 0.0} for points in POINTS]
    gate = fit_gate(Examples.of(rows, GATE_METRICS), ["contrast"], MIDDLE)
    assert gate.assess(metrics(5)).verdict == "minimal"


def test_scores_of_known_answers():
    """Every answer is given at 90%, and one of four `large` scans is called `minimal`."""
    found = scores(0.05 + 0.85 * np.eye(3)[[0, 1, 2, 2, 2, 0]], np.array([0, 1, 2, 2, 2, 2]))
    assert (found["BalancedAccuracy"], found["LargeCalledMinimal"]) == (0.917, 0.25)
    assert found["CalibrationError"] == pytest.approx(
        (12 * (1 / 12 - 0.05) + 6 * (0.9 - 5 / 6)) / 18, abs=1e-3
    )


def test_a_note_is_no_rating_but_a_rating_needs_its_animal(rated, tmp_path, caplog):
    table = "participant_id,rating\n0,minimal\n"
    assert len(read_ratings(rated(table + "Rated by AB, blind to group\n"), tmp_path)) == 1
    assert "line 3" in caplog.text
    with pytest.raises(InputError, match="line 3: its participant_id is empty"):
        read_ratings(rated(table + ",large\n"), tmp_path)
