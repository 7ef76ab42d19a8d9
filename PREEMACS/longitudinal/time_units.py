"""The unit of a column of times, from its heading and its table's JSON sidecars."""

import json
import logging
import re
from contextlib import suppress
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.user_tables import MISSING, decoded, plain_name

DAYS_PER_YEAR = 365.25
YEARS_PER_UNIT = {"days": 1 / DAYS_PER_YEAR, "weeks": 7 / DAYS_PER_YEAR, "months": 1 / 12, "years": 1}
SPELLINGS = {"days": "d|day", "weeks": "w|wk|week", "months": "mo|mon|mth|month", "years": "a|y|yr|year"}
INHERITED = "sessions.json"

log = logging.getLogger(__name__)


class UnclearUnitError(InputError):
    """A sidecar cannot be read, or gives a unit that is unknown or contradicted."""


def unit_of(table: Path, column: str, bids_dir: Path | None) -> str:
    """Return the unit of `column` in `table`, as a key of YEARS_PER_UNIT.

    As in BIDS, the sidecar beside the table comes before the one at the top of its dataset,
    and an age without a unit is in years. `bids_dir` is the dataset that is being run, if any.
    """
    in_heading = column.removeprefix("age").removeprefix("_")
    for sidecar in _sidecars(table, bids_dir):
        if unit := _stated_unit(sidecar, column, in_heading):
            return unit
    if bids_dir and not in_heading:
        _warn_of_other_units(table, bids_dir)
    return in_heading or "years"


def _sidecars(table: Path, bids_dir: Path | None) -> list[Path]:
    top = bids_dir and bids_dir.resolve()
    for folder in (table.parent.resolve(), *table.parent.resolve().parents):
        if folder == top or (folder / "dataset_description.json").exists():
            return [table.with_suffix(".json"), folder / INHERITED]
    return [table.with_suffix(".json")]


def _stated_unit(sidecar: Path, column: str, in_heading: str = "") -> str | None:
    """Return the unit in a column's Units or else its Description, or None if the sidecar gives none."""
    entry = _entry(sidecar, column)
    described = set(re.findall(rf"\bin ({'|'.join(SPELLINGS)})\b", entry.get("description", "").lower()))
    if (text := entry.get("units", "")).lower() in MISSING:
        units = set() if in_heading else described
    elif unit := _known_unit(text):
        units = {unit, in_heading or unit} | (set() if unit in described else described)
    else:
        raise UnclearUnitError(
            f"{sidecar} gives {column} in {text!r}, which is no known unit of time: "
            "write days, weeks, months or years as its Units."
        )
    if len(units) > 1:
        raise UnclearUnitError(
            f"{sidecar} and its table give {column} in both {' and '.join(sorted(units))}: "
            "make the column's heading, Units and Description agree."
        )
    return min(units, default=None)


def _known_unit(text: str) -> str | None:
    for unit, spellings in SPELLINGS.items():
        if re.fullmatch(rf"(in_|postnatal_)?({spellings})(_?s)?(_old)?", plain_name(text.lower())):
            return unit
    return None


def _entry(sidecar: Path, column: str) -> dict[str, str]:
    """Return what a sidecar says of a column, with its keys in lower case."""
    found = [path for path in (sidecar, sidecar.with_suffix(".JSON")) if path.exists()]
    try:
        content = json.loads(decoded(found[0])) if found else {}
    except ValueError as error:
        raise UnclearUnitError(
            f"{sidecar} is not valid JSON ({error}), so the unit of {column} is unknown: correct the file."
        ) from None
    for heading, entry in content.items() if isinstance(content, dict) else ():
        if plain_name(heading.lower()) == column:
            fields = entry if isinstance(entry, dict) else {"description": entry}
            return {key.lower(): str(value).strip() for key, value in fields.items() if value}
    return {}


def _warn_of_other_units(table: Path, bids_dir: Path) -> None:
    """Point out a sidecar that does not apply to the table, but whose author may think that it does."""
    for sidecar in (bids_dir / INHERITED, bids_dir / "participants.json"):
        with suppress(InputError):
            if (unit := _stated_unit(sidecar, "age")) not in (None, "years"):
                log.warning(
                    "%s gives age in %s, but it does not describe %s, whose ages are read as years: "
                    "state their Units in %s.",
                    *(sidecar, unit, table, table.with_suffix(".json").name),
                )
