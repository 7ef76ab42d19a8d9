"""Reading the times of an animal's sessions, from a user's table or the dataset's own."""

import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path

from dateutil import parser

from PREEMACS.errors import InputError
from PREEMACS.formats.roster import Roster, meant_label, one_row_each
from PREEMACS.formats.time_units import DAYS_PER_YEAR, MAX_AGE_YEARS, YEARS_PER_UNIT, unit_of
from PREEMACS.formats.unknowns import check_measurements
from PREEMACS.formats.user_tables import SESSION, SUBJECT, Row, number_column, plain_name, read_animal_table
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import read_json_or_nothing, write_json

SPREADSHEET_EPOCH = datetime(1899, 12, 30)
# The columns that give times, best first. Age comes last, since it is often in whole years.
DATES = ("acq_time", "date", "scan_date", "session_date", "acq_date")
DURATIONS = (*(f"{prefix}{unit}" for unit in YEARS_PER_UNIT for prefix in ("", "age_")), "age")
# What converters, databases and spreadsheets write for no date. Anonymising may also start from one of them.
STAND_INS = {date(year, 1, 1) for year in (1900, 1901, 1904, 1925, 1960, 1970, 1980, 2000)}
MAX_YEARS_FROM_STAND_IN = 10  # with no other session so near, such a date is not a true one

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SessionTimes:
    """The times of one subject's sessions, including any that have not been scanned yet."""

    years: dict[str, float] = field(default_factory=dict)  # by session
    column: str | None = None  # where they came from. Times from different columns have different zeros.
    is_given: bool = False  # whether they came from the user's table, and not from the dataset

    @classmethod
    def load(cls, path: Path) -> "SessionTimes":
        stored = read_json_or_nothing(path)
        return cls(stored.get("Years", {}), stored.get("Column"), stored.get("Given", False))

    def save(self, path: Path) -> None:
        if not path.exists() or self != self.load(path):
            write_json(path, {"Years": self.years, "Column": self.column, "Given": self.is_given})

    @classmethod
    def of(
        cls, rows: Sequence[Row], subject: str, animals: Sequence[OutputPaths], bids_dir: Path | None = None
    ) -> "SessionTimes":
        """Read one subject's times from a table's rows. `bids_dir` may hold a sidecar with their unit."""
        roster = Roster((animal.subject, animal.session) for animal in animals)
        matches = ((roster.match(row, None if SUBJECT in row.cells else subject), row) for row in rows)
        listed = one_row_each((one, row) for one, row in matches if one.subject == subject and one.session)
        own = {str(labels.session): row for labels, row in listed.items()}
        if not (heading := _best_heading(list(own.values()), subject)):
            return cls()
        timed = {label: row for label, row in own.items() if heading in row.cells}
        if (column := plain_name(heading)) in DATES:
            years = _dates_in_years(list(timed.values()), heading)
        else:
            column, years = _durations_in_years(rows, heading, bids_dir)
        _check_span({row: years[row] for row in timed.values()}, heading)
        return cls({label: years[row] for label, row in timed.items()}, column)

    def matched(self, labels: Collection[str]) -> "SessionTimes":
        """Respell the sessions as in `labels`, since a table may have listed 01 as 1 before its scan."""
        return replace(self, years={meant_label(text, labels) or text: t for text, t in self.years.items()})

    def updated(self, newer: "SessionTimes") -> "SessionTimes":
        """Add newer times to these, or replace these if they came from another column."""
        kept = self.years if newer.column == self.column else {}
        return replace(newer, years=kept | newer.years) if newer.years else self

    def without_mere_hours(self) -> "SessionTimes":
        """Make dates equal if they are all one day, since a few hours give no rate per year."""
        days = {math.floor(round(years * DAYS_PER_YEAR, 6)) for years in self.years.values()}
        if self.column not in DATES or len(days) != 1:
            return self
        return replace(self, years=dict.fromkeys(self.years, min(self.years.values())))


def read_times_table(path: Path) -> list[Row]:
    """Read a --session-times table, and refuse one that gives no times."""
    rows = read_animal_table(path)
    columns = {plain_name(name) for row in rows for name in row.cells}
    if SESSION not in columns or not columns & {*DATES, *DURATIONS}:
        raise InputError(
            f"{path} gives no session's time: it needs {SESSION}, "
            "and one of date, days, weeks, months or years."
        )
    return rows


def _best_heading(rows: Sequence[Row], subject: str) -> str | None:
    """Choose the column that times the most sessions. Dates that are all one day are the last resort."""
    filled = [heading for row in rows for heading in row.cells]
    preferred = [
        one for name in (*DATES, *DURATIONS) for one in dict.fromkeys(filled) if plain_name(one) == name
    ]
    ranked = sorted(preferred, key=filled.count, reverse=True)
    for heading in ranked:
        if plain_name(heading) in DURATIONS or not _is_one_day(rows, heading):
            if heading != ranked[0]:
                log.warning(
                    "%s: the %s of sub-%s is always the same day, as after anonymising, so %s is used.",
                    rows[0].path,
                    ranked[0],
                    subject,
                    heading,
                )
            return heading
    return ranked[0] if ranked else None


def _is_one_day(rows: Sequence[Row], heading: str) -> bool:
    """Say whether a column of dates fails to tell several sessions apart."""
    dated = {row.cells[heading]: row for row in rows if heading in row.cells}
    return len(rows) > 1 and (len(dated) == 1 or len({_date(r, heading).date() for r in dated.values()}) == 1)


def _dates_in_years(rows: Sequence[Row], heading: str) -> dict[Row, float]:
    """Return one animal's dates as years since 2000, and refuse a stand-in among real ones."""
    dates = {row: _date(row, heading) for row in rows}
    years = {row: (one - datetime(2000, 1, 1)) / timedelta(DAYS_PER_YEAR) for row, one in dates.items()}
    for row, one in dates.items():
        # A time zone west of Greenwich turns a stand-in into the day before it.
        if any(0 <= (stand_in - one.date()).days <= 2 for stand_in in STAND_INS):
            gaps = [abs(years[other] - years[row]) for other in rows if dates[other].date() != one.date()]
            if min(gaps, default=0) > MAX_YEARS_FROM_STAND_IN:
                raise row.refusal(
                    f"{heading} is {row.cells[heading]}, which stands for no date and lies {min(gaps):.0f} "
                    "years from the animal's other sessions: write the true date, or n/a and every age."
                )
    return years


def _durations_in_years(
    rows: Sequence[Row], heading: str, bids_dir: Path | None
) -> tuple[str, dict[Row, float]]:
    """Return the name to store a column under, and its numbers in years."""
    numbers, column = number_column(rows, heading), plain_name(heading)
    check_measurements(numbers, heading, unit := unit_of(numbers, heading, bids_dir) or "years")
    # A name with the unit makes these times replace any stored ages that were wrongly taken for years.
    name = f"age_{unit}" if column == "age" and unit != "years" else column
    return name, {row: value * YEARS_PER_UNIT[unit] for row, value in numbers.items()}


def _check_span(years: Mapping[Row, float], heading: str) -> None:
    """Refuse sessions that lie further apart than a macaque lives."""
    earliest, latest = min(years, key=lambda row: years[row]), max(years, key=lambda row: years[row])
    first, last = sorted([earliest, latest], key=lambda row: row.line)
    if (span := abs(years[last] - years[first])) > MAX_AGE_YEARS:
        raise first.refusal(
            f"{heading} is {first.cells[heading]}, and on line {last.line} it is {last.cells[heading]}. "
            f"No macaque lives {span:.0f} years, so one of them is a stand-in or a slip: correct it."
        )


def _date(row: Row, heading: str) -> datetime:
    """Read a date in any usual spelling or as a spreadsheet's serial number, and refuse an unclear one."""
    text, readings = row.cells[heading], set()
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return SPREADSHEET_EPOCH + timedelta(float(text.replace(",", ".")))
    with suppress(ValueError, OverflowError):
        # The two readings differ if the text lacks a part, or if its day and month could be swapped.
        readings = {
            parser.parse(text, default=default, dayfirst=day_first and not text[:4].isdigit(), ignoretz=True)
            for day_first, default in ((False, datetime(2000, 1, 1)), (True, datetime(2004, 3, 3)))
        }
    if len(readings) != 1 or not re.search(r"\d{4}", text):
        raise row.refusal(f"{heading} is {text!r}, which is not one clear date: write it as in 2024-03-31.")
    return readings.pop()
