"""What a participants table's column holds, by its name and its sidecar."""

from collections.abc import Collection
from pathlib import Path
from string import digits

from PREEMACS.formats.table_sidecars import column_entry, sidecar_of
from PREEMACS.formats.time_units import unit_in_name

SITES = {"site", "scanner", "centre", "center", "institution", "facility", "magnet"}
SITES |= {"institute", "hospital"}
SETTINGS = SITES | {"protocol", "sequence", "coil", "manufacturer", "vendor", "field", "fieldstrength"}
CODES = SETTINGS | {"group", "subgroup", "grp", "arm", "condition", "treatment", "diagnosis", "status"}
CODES |= {"cohort", "batch", "study", "dataset", "source", "lab", "location", "machine", "room", "cage"}
CODES |= {"species", "origin", "colony", "troop", "strain", "genotype", "sex", "gender"}
CODES |= {"litter", "family", "dam", "sire", "operator", "rater", "surgeon"}
CODES |= {"category", "class", "type", "id", "code"}
# Words that leave a name's meaning as it is: site_id and scan_site are sites, but lesion_site is not.
ENDINGS = ("id", "code", "name", "label", "no", "nr", "num", "number", "index", "idx", "serial")
OF_SCANS = {"scan", "scanning", "mr", "mri", "imaging", "acq", "acquisition", "study", "data", "t1", "t1w"}
OF_SCANS |= {"head", "receive", "model", "type", "version", "magnetic", "strength", "of"}
# Words that turn a category's name into an amount's, as in years_in_colony.
OF_AMOUNTS = {"n", "in", "per", "at", "of", "on", "since", "to", "from"}
OF_AMOUNTS |= {"age", "time", "post", "pre", "after", "before", "duration", "interval", "weight", "dose"}
OF_BINS = ("group", "category", "class")  # as in age_group


def names_sites(column: str) -> bool:
    """Return whether a column says where the scans were made."""
    return _is_one_of(column, SITES)


def names_settings(column: str) -> bool:
    """Return whether a column says where or how the scans were made."""
    return _is_one_of(column, SETTINGS)


def holds_codes(column: str, texts: Collection[str], table: Path) -> bool:
    """Return whether a column's distinct cells name categories, even if they are numbers.

    A column of two numbers stays numeric: its test is the same either way, and keeps the column's name.
    """
    words = _words(column)
    is_amount = bool(OF_AMOUNTS.intersection(words) or unit_in_name(column)) and words[-1] not in OF_BINS
    is_named_as_code = (words[-1] in CODES or column.rpartition("_")[2] in CODES) and not is_amount
    is_code = is_named_as_code or len(stated_levels(column, table)) > 2
    return len(texts) > 2 and (names_sites(column) or (is_code and all(text.isdigit() for text in texts)))


def stated_levels(column: str, table: Path) -> list[str]:
    """Return the levels that the table's BIDS sidecar lists for a column that has no unit."""
    entry = column_entry(sidecar_of(table), column)
    levels = entry.get("levels")
    return list(levels) if isinstance(levels, dict) and "units" not in entry else []


def _is_one_of(column: str, kinds: set[str]) -> bool:
    words = {word.rstrip(digits) for word in _words(column) if word not in OF_SCANS}
    return bool(words) and words <= kinds


def _words(column: str) -> list[str]:
    """Split a name, and drop an ending such as that of site_id or siteid."""
    stems = (column.removesuffix(ending).rstrip("_") for ending in ENDINGS if column.endswith(ending))
    return next((stem for stem in stems if stem.rpartition("_")[2] in CODES), column).split("_")
