"""Telling measurements from the numbers that stand for unknown, and from those that no macaque has."""

import re
from collections.abc import Collection, Mapping

from PREEMACS.formats.time_units import MAX_AGE_YEARS, YEARS_PER_UNIT, is_age, is_relative, unit_in_name
from PREEMACS.formats.user_tables import Row, plain_name

# Runs of nines, their neighbours in questionnaires, and the limits of computers' integers.
CODE = re.compile(r"-?(9+(\.9+)?|9{2,}[678]|6{3,}|7{3,}|8{3,})|-(1|77|88|9[78]|10{3,})|-32768|32767|65535")
WEIGHT = re.compile(
    r"((body|birth|scan|animal)_?)?(weight|wt|bw|body_?mass)(_in)?(_(kg|g|grams|lbs?))?(_at_.+)?"
)
AMOUNTS = {"dose", "dosage", "volume", "icv", "etiv", "count", "duration", "height", "length", "weight"}
TIMES = {"time", "timepoint", "since", "visit", "dpi", "hours", "minutes", *YEARS_PER_UNIT}
MAX_WEIGHT_KG = 35  # an obese male has about 25
# How far from a column's other values a code lies, in multiples of their range.
# Times get more room, since the last scan of a study often comes late.
FAR, FAR_IN_TIME = 2, 5


def check_measurements(numbers: Mapping[Row, float], heading: str, unit: str | None = None) -> None:
    """Refuse a number that cannot be a measurement. `unit` is that of a time, if any is stated."""
    name = plain_name(heading)
    if is_age(name):
        _check_ages(numbers, heading, unit)
    elif WEIGHT.fullmatch(name):
        is_centred = _is_centred(numbers.values())
        too_light = [row for row, weight in numbers.items() if weight <= 0 and not is_centred]
        _refuse_any([*too_light, *_out_of_scale(numbers, MAX_WEIGHT_KG)], heading, "which no macaque weighs")
    for row in unknown_codes(numbers, name):
        raise row.refusal(
            f"{heading} is {row.cells[heading]}, which looks like a code for unknown: write n/a. "
            f"If it was measured, write it as {numbers[row] + 0.01:.2f}."
        )


def unknown_codes(numbers: Mapping[Row, float], name: str) -> list[Row]:
    """Return the rows whose number is a usual code for unknown, and unlike the column's other values."""
    others = {value for value in numbers.values() if not _is_code(value)}
    return [row for row, value in numbers.items() if _is_code(value) and _stands_apart(value, others, name)]


def _is_code(value: float) -> bool:
    return bool(CODE.fullmatch(f"{value:.12g}"))


def _stands_apart(code: float, others: set[float], name: str) -> bool:
    """Say whether a number that could be a code is out of keeping with the column's other values."""
    if not others:
        return abs(code) >= 999
    low, high, words = min(others), max(others), set(name.split("_"))
    is_time = is_age(name) or bool(unit_in_name(name)) or any({word, f"{word}s"} & TIMES for word in words)
    if code < 0 <= low and not is_relative(name):
        if code <= (-99 if is_time else -77) or (words & AMOUNTS and not is_time and len(others) > 1):
            return True
        if code >= -9 and not is_time:  # close below the other values, it may be the low end of a scale
            return len(others) > 1 and low >= 1 and low - code > high - low
    if abs(code) < 77:  # the only small code is a 9 in a column of two categories
        return code == 9 and not is_time and others in ({0, 1}, {1, 2})
    if (0 < code < 1000 and len(others) < 2) or (is_time and -99 < code < 100):
        return False
    nearest = min(max(code, low), high)
    gap, far = abs(code - nearest), FAR_IN_TIME if is_time and abs(code) < 1000 else FAR
    return gap > far * (high - low) and gap > min(abs(code), abs(nearest))


def _check_ages(numbers: Mapping[Row, float], heading: str, unit: str | None) -> None:
    is_centred = _is_centred(numbers.values())
    _refuse_any(
        [row for row, age in numbers.items() if age < 0 and not is_centred], heading, "which is no age"
    )
    if unit:
        too_old = [row for row, value in numbers.items() if value * YEARS_PER_UNIT[unit] > MAX_AGE_YEARS]
    else:
        too_old = _out_of_scale(numbers, MAX_AGE_YEARS)
    _refuse_any(too_old, heading, f"and no macaque lives so many {unit or 'years'}")


def _is_centred(values: Collection[float]) -> bool:
    """Say whether so many values lie below 0 that a mean must have been taken off."""
    negative = [value for value in values if value < 0]
    return len(negative) >= max(len(values) / 4, 2) and not all(map(_is_code, negative))


def _out_of_scale(numbers: Mapping[Row, float], most: float) -> list[Row]:
    """Return the rows above `most`, unless the column as a whole may be in a smaller unit."""
    over = {row: value for row, value in numbers.items() if value > most}
    if not (over and (usual := [value for value in numbers.values() if value <= most])):
        return []
    are_strays = len(over) < len(usual) and min(over.values()) > FAR * max(usual)
    return list(over) if are_strays or all(map(_is_code, over.values())) else []


def _refuse_any(rows: Collection[Row], heading: str, why: str) -> None:
    for row in rows:
        raise row.refusal(
            f"{heading} is {row.cells[heading]}, {why}: correct it, or write n/a. "
            "A column has one unit, which its heading can give."
        )
