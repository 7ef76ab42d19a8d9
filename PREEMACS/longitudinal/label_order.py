"""The order in time that the labels of sessions tell, if they tell one."""

import re
from collections.abc import Collection
from string import ascii_lowercase

from PREEMACS.formats.time_units import YEARS_PER_UNIT, known_unit

# How labels start, earliest first.
PHASES = (
    "screen",
    "pre|base|bl|before|initial|early|start|first|one|test|scan|young|acute|naive",
    "mid|during|second|two",
    "post|after|follow|fu|late|third|three|retest|rescan|repeat|old|chronic",
    "final|end|last|fourth|four|terminal",
)
BEFORE = 1
SHORT_UNITS = {"m": "months", "h": "hours", "hr": "hours", "hrs": "hours"}
YEARS = YEARS_PER_UNIT | {"hours": YEARS_PER_UNIT["days"] / 24}
UNNAMED_PHASE = 3  # as in baseline, then 6mo


def in_order(labels: Collection[str]) -> list[str] | None:
    """Sort labels such as 2 and 10, a and b, pre and post, or 2wk and 1yr, or return None."""
    plain = [label.lower() for label in labels]
    phases = [*map(_phase, plain)]
    places: dict[str, tuple[int, list[float]]] = {}
    for phase in {*phases}:
        own = {label: text for label, text, one in zip(labels, plain, phases, strict=True) if one == phase}
        counts_down = (
            phase == BEFORE and len(own) > 1 and all(map(_years, own.values()))
        )  # as in pre2wk, pre1wk
        steps = [] if counts_down else _steps([*own.values()])
        places |= {label: (phase, step) for label, step in zip(own, steps, strict=False)}
    is_told = len({(phase, *step) for phase, step in places.values()}) == len(labels)
    return sorted(labels, key=places.__getitem__) if is_told else None


def _phase(label: str) -> int:
    return next((n for n, start in enumerate(PHASES) if re.match(rf"\d*({start})", label)), UNNAMED_PHASE)


def _steps(labels: list[str]) -> list[list[float]]:
    """Return what orders the labels of one phase, or nothing if they have no common pattern."""
    numbers = [[float(number) for number in re.findall(r"\d+", label)] for label in labels]
    words, years = [*map(_word, labels)], [*map(_years, labels)]
    if any(re.search(r"(?<!\d)(?!(19|20)\d\d[01]\d[0-3]\d)\d{8}(?!\d)", label) for label in labels):
        return numbers if len(labels) == 1 else []  # a date that does not start with its year
    if len({*words}) == 1 or all(re.match(r"\d+($|[a-z]{6})|(19|20)\d{6}", label) for label in labels):
        return numbers
    stem = min(words, key=len)
    has_one_stem = len({word[:-1] for word in words}) == 1 or all(stem in (word, word[:-1]) for word in words)
    endings = {word[-1:] for word in words if word != stem or len({*map(len, words)}) == 1}
    if has_one_stem and endings == set(ascii_lowercase[: len(endings)]):  # as in 1a, 1b
        return [[*own, *map(ord, word)] for own, word in zip(numbers, words, strict=True)]
    return [] if None in years else [[own or 0] for own in years]


def _word(label: str) -> str:
    return re.sub(r"\d+|p(re|ost)(op)?|before|after", "", label)


def _years(label: str) -> float | None:
    """Return the time in a label such as 6mo or post24h, if it has one."""
    numbers, word = re.findall(r"\d+", label), _word(label)
    unit = SHORT_UNITS.get(word) or (word != "a" and known_unit(word))
    return float(numbers[0]) * YEARS[unit] if unit and len(numbers) == 1 else None
