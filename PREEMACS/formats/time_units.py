"""The unit of a column of times, from its heading and its table's JSON sidecars."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.formats.roster import likeness
from PREEMACS.formats.table_sidecars import column_entry, sidecar_of
from PREEMACS.formats.user_tables import (
    DATA_FRAME,
    MISSING,
    SUBJECT,
    Row,
    number_column,
    plain_name,
    read_animal_table,
)
from PREEMACS.system.remembering import remembered
from PREEMACS.system.wording import shortened

DAYS_PER_YEAR = 365.25
MAX_AGE_YEARS = 45  # macaques in care seldom reach 40
YEARS_PER_UNIT = {"days": 1 / DAYS_PER_YEAR, "weeks": 7 / DAYS_PER_YEAR, "months": 1 / 12, "years": 1}
SPELLINGS = {"days": "d|day", "weeks": "w|wk|week", "months": "mo|mon|mth|month", "years": "a|y|yr|year"}
RELATIVE = re.compile(
    r"c|z|zscore|cent(e?red|ered)|demeaned|std|scaled|log\d*|ln|delta|diff\w*|change|gain|gap"
)
PARTICIPANTS = "participants.tsv"


def is_relative(column: str) -> bool:
    """Say whether a column is named as a difference or a standard score, which may have any sign."""
    return any(map(RELATIVE.fullmatch, column.split("_")))


def is_age(column: str) -> bool:
    """Say whether a column is named like age, age_months or age_at_scan, and not like age_group."""
    found = re.fullmatch(r"(?:.+_)?age(?:_(.+))?", column)
    if not found or is_relative(column):
        return False
    ending = found[1]
    return not ending or bool(unit_in_name(column) or re.match("at_|scan|mri", ending))


def unit_in_name(column: str) -> str | None:
    """Return the unit of time in a name such as age_months, if it has one."""
    units = (known_unit(word) for word in column.split("_") if word != "a")
    return next(filter(None, units), None)


def unit_of(numbers: Mapping[Row, float], heading: str, bids_dir: Path | None = None) -> str | None:
    """Return the unit of one table's column as a key of YEARS_PER_UNIT, or None if nothing states it.

    As in BIDS, the sidecar beside the table comes before those at the top of its dataset.
    `bids_dir` is the dataset that is being run, if any.
    """
    table, column = next(iter(numbers)).path, plain_name(heading)
    in_heading = unit_in_name(column) or ""
    top = None if table == DATA_FRAME else _dataset_of(table, bids_dir)
    inherited = [top / "sessions.json"] if top and table.name != PARTICIPANTS else []
    for sidecar in (sidecar_of(table), *inherited):
        if unit := _stated_unit(sidecar, column, in_heading):
            return unit
    if in_heading:
        return in_heading
    if top:
        unit = _stated_unit(top / "participants.json", column)
        return "years" if unit and _are_years(numbers, top / PARTICIPANTS, heading, unit) else unit
    for sidecar in (bids_dir / "sessions.json", bids_dir / "participants.json") if bids_dir else ():
        if (unit := _stated_unit(sidecar, column)) not in (None, "years"):
            raise InputError(
                f"{sidecar} gives {column} in {unit}, and {table} lies outside that dataset and gives "
                f"no unit: call its column age_{unit} or age_years."
            )
    return None


def _dataset_of(table: Path, bids_dir: Path | None) -> Path | None:
    """Return the top folder of the BIDS dataset that a table lies in, if it lies in one."""
    top = bids_dir.resolve() if bids_dir else None
    for folder in (table.parent.resolve(), *table.parent.resolve().parents):
        if folder == top or (folder / "dataset_description.json").exists():
            return folder
    return table.parent.parent if table.name == f"{table.parent.name}_sessions.tsv" else None


def _are_years(numbers: Mapping[Row, float], participants: Path, heading: str, unit: str) -> bool:
    """Say whether a table's ages match those of participants.tsv better as years than in `unit`."""
    ages, own = _listed_ages(participants, heading), defaultdict(list)
    for row, value in numbers.items():
        own[_subject(row)].append(value)

    def misfit(factor: float) -> float:
        return sum(min(abs(factor * value - ages[one]) for value in own[one]) for one in own.keys() & ages)

    return misfit(1 / YEARS_PER_UNIT[unit]) < misfit(1)


@remembered(1)
def _listed_ages(participants: Path, heading: str) -> dict[str, float]:
    with suppress(InputError):
        return {
            _subject(row): age for row, age in number_column(read_animal_table(participants), heading).items()
        }
    return {}


def _subject(row: Row) -> str:
    return likeness(row.cells.get(SUBJECT, row.path.parent.name))


def _stated_unit(sidecar: Path | None, column: str, in_heading: str = "") -> str | None:
    """Return the unit in a column's Units or else its Description, or None if the sidecar gives none."""
    entry = {key: str(value).strip() for key, value in column_entry(sidecar, column).items()}
    words = " ".join(entry.get(key, "") for key in ("longname", "description")).lower()
    # A description such as "age in days / 365" names the unit that the column was converted from.
    is_converted = re.search(r"/ ?\d|divid|convert|calculat|comput|deriv", words)
    described = set() if is_converted else _units_among(words, r"\bin (?:\w+ )?|[(\[]|, |^ ?")
    if (text := entry.get("units") or entry.get("unit", "")).lower() in MISSING:
        units = set() if in_heading else described
    elif unit := known_unit(text) or _only(_units_among(text.lower(), r"\b")):
        units = {unit, in_heading or unit}
        if unit not in described:
            units |= described
    else:
        raise InputError(
            f"{sidecar} gives {column} in {shortened(text)!r}, which is no known unit of time: "
            "write days, weeks, months or years as its Units."
        )
    if len(units) > 1:
        raise InputError(
            f"{sidecar} and its table give {column} in both {' and '.join(sorted(units))}: "
            "make the column's heading, Units and Description agree."
        )
    return min(units, default=None)


def _units_among(words: str, lead: str) -> set[str]:
    """Return the units that directly follow the pattern `lead` in a text."""
    return set(re.findall(rf"(?:{lead})({'|'.join(SPELLINGS)})\b", words))


def _only(units: set[str]) -> str | None:
    return min(units) if len(units) == 1 else None


def known_unit(text: str) -> str | None:
    """Return the unit that a text such as "mo" or "years old" spells, if it spells one."""
    for unit, spellings in SPELLINGS.items():
        if re.fullmatch(rf"(in_|postnatal_)?({spellings})(_?s)?(_old)?", plain_name(text.lower())):
            return unit
    return None
