"""When an animal's sessions were, and how fast its measures change."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.group.cohort import LABELS
from PREEMACS.io.layout import Animal
from PREEMACS.io.user_tables import SESSION, SUBJECT, Row, plain_name

DAYS_PER_YEAR = 365.25
# By preference. BIDS gives age in years, and its whole numbers would be the coarsest of these.
DATES = ("acq_time", "date")
YEARS_PER_UNIT = {
    f"{prefix}{unit}": years
    for unit, years in {
        "days": 1 / DAYS_PER_YEAR,
        "weeks": 7 / DAYS_PER_YEAR,
        "months": 1 / 12,
        "years": 1,
    }.items()
    for prefix in ("", "age_")
} | {"age": 1}
RATED = ("thickness_mean_mm", "area_mm2", "volume_mm3", "myelin_mean", "gyrification_index")


@dataclass(frozen=True)
class Timeline:
    sessions: list[Animal]  # earliest first
    times: np.ndarray
    unit: str

    @classmethod
    def of(cls, sessions: Sequence[Animal], years: dict[str, float]) -> "Timeline":
        """Unless all their times are known, sessions count as equal steps in the order of their labels."""
        ordered = sorted(sessions, key=lambda animal: _natural(animal.name))
        known = {animal: years[animal.session] for animal in ordered if animal.session in years}
        if len(known) < len(ordered) or len(set(known.values())) < 2:
            return cls(ordered, np.arange(len(ordered), dtype=float), "session")
        ordered.sort(key=known.__getitem__)
        return cls(ordered, np.array([known[animal] - known[ordered[0]] for animal in ordered]), "year")

    def rate(self, values: np.ndarray) -> np.ndarray:
        """The least-squares slope. `values` has the sessions along its first axis."""
        centred = self.times - self.times.mean()
        return centred @ np.asarray(values, "f8") / (centred @ centred)

    def rate_rows(self, tables: Sequence[Sequence[dict[str, Any]]]) -> list[dict[str, Any]]:
        """From one table of each session, for the regions that they all have."""
        keyed = [{(row["name"], row["hemisphere"]): row for row in table} for table in tables]
        rows = []
        for key in (key for key in keyed[0] if all(key in table for table in keyed)):
            first = keyed[0][key]
            series = {name: [table[key].get(name) for table in keyed] for name in RATED if name in first}
            rates = {
                name: None if None in own else float(self.rate(np.array(own))) for name, own in series.items()
            }
            rows.append({name: first[name] for name in LABELS if name in first} | rates)
        return rows


def session_years(rows: Sequence[Row], subject: str, animals: Sequence[Animal]) -> dict[str, float]:
    """The time of each of the subject's sessions that the table has. Its origin is arbitrary."""
    subjects = {animal.subject for animal in animals}
    labels = {animal.session for animal in animals if animal.subject == subject and animal.session}
    own: dict[str, Row] = {}
    for row in rows:
        if SUBJECT in row.cells and row.known_label(SUBJECT, subjects) != subject:
            continue
        if (label := row.known_label(SESSION, labels)) and own.setdefault(label, row).cells != row.cells:
            raise row.refusal(f"ses-{label} of sub-{subject} is listed twice: delete one of the rows.")
    cells = {label: {plain_name(name): name for name in row.cells} for label, row in own.items()}
    column = max((*DATES, *YEARS_PER_UNIT), key=lambda name: sum(name in names for names in cells.values()))
    return {label: _years(own[label], names[column]) for label, names in cells.items() if column in names}


def check_times(path: Path, rows: Sequence[Row]) -> None:
    columns = {plain_name(name) for row in rows for name in row.cells}
    if SESSION not in columns or not columns & {*DATES, *YEARS_PER_UNIT}:
        raise InputError(
            f"{path} gives no session's time: it needs {SESSION}, "
            "and one of date, days, weeks, months or years."
        )


def _years(row: Row, heading: str) -> float:
    if plain_name(heading) in YEARS_PER_UNIT:
        numbers = row.numbers(heading) or []
        if len(numbers) != 1:
            raise row.refusal(f"{heading} is {row.cells[heading]!r}: write one number.")
        return numbers[0] * YEARS_PER_UNIT[plain_name(heading)]
    try:
        moment = datetime.fromisoformat(row.cells[heading]).replace(tzinfo=None)
    except ValueError:
        raise row.refusal(
            f"{heading} is {row.cells[heading]!r}, whose day and month could be either way: "
            "write it as in 2024-03-31."
        ) from None
    return (moment - datetime(2000, 1, 1)).total_seconds() / 86400 / DAYS_PER_YEAR


def _natural(name: str) -> list[str | int]:
    """So that 2 comes before 10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
