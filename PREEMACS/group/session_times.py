"""When an animal's sessions were, from a user's table or the dataset's own."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from dateutil import parser

from PREEMACS.errors import InputError
from PREEMACS.io.files import read_json_or_nothing, write_json
from PREEMACS.io.layout import Animal
from PREEMACS.io.user_tables import SESSION, SUBJECT, Row, bare_label, meant_label, number_column, plain_name

DAYS_PER_YEAR = 365.25
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
# By preference. BIDS gives age in years, and its whole numbers would be the coarsest of these.
DATES = ("acq_time", "date", "scan_date", "session_date", "acq_date")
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


@dataclass(frozen=True)
class SessionTimes:
    years: dict[str, float] = field(default_factory=dict)  # also of sessions that are still to come
    column: str | None = None  # each has its own origin
    is_given: bool = False  # by the user, and not found in the dataset

    @classmethod
    def load(cls, path: Path) -> "SessionTimes":
        stored = read_json_or_nothing(path)
        return cls(stored.get("Years", {}), stored.get("Column"), stored.get("Given", False))

    def save(self, path: Path) -> None:
        if not path.exists() or self != self.load(path):
            write_json(path, {"Years": self.years, "Column": self.column, "Given": self.is_given})

    @classmethod
    def of(cls, rows: Sequence[Row], subject: str, animals: Sequence[Animal]) -> "SessionTimes":
        subjects = {animal.subject for animal in animals}
        labels = {animal.session for animal in animals if animal.subject == subject and animal.session}
        own: dict[str, Row] = {}
        for row in (row for row in rows if SESSION in row.cells):
            if SUBJECT in row.cells and row.known_label(SUBJECT, subjects) != subject:
                continue
            label = row.known_label(SESSION, labels) or bare_label(row.cells[SESSION])
            if own.setdefault(label, row).cells != row.cells:
                raise row.refusal(f"ses-{label} of sub-{subject} is listed twice: delete one of the rows.")
        headings = [heading for row in own.values() for heading in row.cells]
        names = [plain_name(heading) for heading in headings]
        if (column := max((*DATES, *YEARS_PER_UNIT), key=names.count)) not in names:
            return cls()
        by_line = _years(rows, headings[names.index(column)])
        return cls({label: by_line[row.line] for label, row in own.items() if row.line in by_line}, column)

    def matched(self, labels: Collection[str]) -> "SessionTimes":
        """A session that was listed before it was scanned may have been spelled another way."""
        return replace(self, years={meant_label(text, labels) or text: t for text, t in self.years.items()})

    def updated(self, newer: "SessionTimes") -> "SessionTimes":
        kept = self.years if newer.column == self.column else {}
        return replace(newer, years=kept | newer.years) if newer.years else self


def check_times(path: Path, rows: Sequence[Row]) -> None:
    columns = {plain_name(name) for row in rows for name in row.cells}
    if SESSION not in columns or not columns & {*DATES, *YEARS_PER_UNIT}:
        raise InputError(
            f"{path} gives no session's time: it needs {SESSION}, "
            "and one of date, days, weeks, months or years."
        )


def _years(rows: Sequence[Row], heading: str) -> dict[int, float]:
    """By line."""
    if unit := YEARS_PER_UNIT.get(plain_name(heading)):
        return {line: number * unit for line, number in number_column(rows, heading).items()}
    year = timedelta(DAYS_PER_YEAR)
    return {r.line: (_date(r, heading) - datetime(2000, 1, 1)) / year for r in rows if heading in r.cells}


def _date(row: Row, heading: str) -> datetime:
    text, readings = row.cells[heading], set()
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return SPREADSHEET_EPOCH + timedelta(float(text.replace(",", ".")))
    with suppress(ValueError, OverflowError):
        # What the text leaves open comes out differently in the two.
        readings = {
            parser.parse(text, default=default, dayfirst=day_first and not text[:4].isdigit(), ignoretz=True)
            for day_first, default in ((False, datetime(2000, 1, 1)), (True, datetime(2004, 3, 3)))
        }
    if len(readings) != 1 or not re.search(r"\d{4}", text):
        raise row.refusal(f"{heading} is {text!r}, which is not one clear date: write it as in 2024-03-31.")
    return readings.pop()
