"""A lab's own ratings of its surfaces, with the metrics of the rated animals."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.roster import Roster
from PREEMACS.formats.user_tables import NUMBER, SESSION, Row, read_animal_table
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.ratings import RATINGS
from PREEMACS.outputs.state import state
from PREEMACS.quality.gate import GRADE_LIMITS, GRADE_RANGE
from PREEMACS.quality.glossary import GATE_METRICS, VERDICTS
from PREEMACS.quality.metrics import Metrics
from PREEMACS.system.files import read_json_or_nothing
from PREEMACS.system.wording import listed

COLUMNS = ("rating", "score", "class")
WORDS = {name: float(grade) for grade, name in enumerate(VERDICTS)} | {"minimum": 0.0}  # as in the paper
WORDS |= {name: float(grade) for grade, name in enumerate(RATINGS)}  # as in `preemacs view`
# The paper's points, and their grades. It calls 0 to 9 minimal, 10 to 15 medium and 16 to 48 large.
POINTS, POINT_GRADES = (0, 9.5, 15.5, 48), (GRADE_RANGE[0], *GRADE_LIMITS, GRADE_RANGE[1])

log = logging.getLogger(__name__)


def read_ratings(path: Path, out: Path) -> list[dict[str, Any]]:
    """Return a row for each rated animal of `out`: its subject as `brain`, its `grade` and its metrics."""
    rows = read_animal_table(path)
    column = next((name for name in COLUMNS if any(name in row.cells for row in rows)), None)
    if not column:
        raise InputError(f"{path} has no ratings: put minimal, medium or large, or 0 to 48, under `rating`.")
    if unrated := [str(row.line) for row in rows if column not in row.cells]:
        log.warning("%s has no %s on line %s, so those are left out.", path, column, listed(unrated))
    if not (animals := {(one.subject, one.session): one for one in started_animals(out)}):
        raise InputError(f"{out} holds no animal: give the output folder of those in {path} as DATA.")
    roster = Roster(animals)
    rated: dict[OutputPaths, dict[str, Any]] = {}
    for row in (row for row in rows if column in row.cells):
        subject, session = roster.require(row)
        if (subject, session) not in animals:
            session = _only_session(row, subject, roster.sessions[subject])
        if (animal := animals[subject, session]) in rated:
            raise row.refusal(f"{animal.name} is rated twice: keep one rating, such as the raters' mean.")
        if (found := state(animal)).is_stale or (found.failure and not animal.path("quality").exists()):
            log.warning("The rating of %s is left out, as it has no current metrics. %s", animal.name, found)
            continue
        rated[animal] = {"brain": animal.subject, "grade": _grade(row, column), **_metrics(row, animal)}
    return list(rated.values())


def _only_session(row: Row, subject: str, sessions: set[str]) -> str:
    if len(sessions) > 1:
        raise row.refusal(f"sub-{subject} has {len(sessions)} sessions: say which in a {SESSION} column.")
    return next(iter(sessions))


def _grade(row: Row, column: str) -> float:
    text = row.cells[column].lower()
    if text in WORDS:
        return WORDS[text]
    if NUMBER.fullmatch(text) and POINTS[0] <= (points := float(text.replace(",", "."))) <= POINTS[-1]:
        return float(np.interp(points, POINTS, POINT_GRADES))
    raise row.refusal(
        f"{column} is {row.cells[column]!r}: write minimal, medium or large, or 0 to 48, "
        "or the viewer's good, doubtful or exclude."
    )


def _metrics(row: Row, animal: OutputPaths) -> Metrics:
    metrics = read_json_or_nothing(animal.path("quality")).get("Metrics", {})
    if not set(GATE_METRICS) <= set(metrics):
        raise row.refusal(
            f"{animal.name} has no metrics of this version: run `preemacs qc {animal.out}` first."
        )
    return metrics
