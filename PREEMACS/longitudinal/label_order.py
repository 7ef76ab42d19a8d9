"""The order in time that the labels of sessions tell, if they tell one."""

import re
from collections.abc import Collection

from PREEMACS.io.time_units import YEARS_PER_UNIT, known_unit

# How labels start, earliest first.
PHASES = (
    "screen",
    "pre|base|bl|before|initial|early|start|first|one|test|scan|young|acute|naive",
    "mid|during|second|two",
    "post|after|follow|fu|late|third|three|retest|rescan|repeat|old|chronic",
    "final|end|last|fourth|four|terminal",
)
UNNAMED_PHASE = 3  # as in baseline, then 6mo


def in_order(labels: Collection[str]) -> list[str] | None:
    """Sort labels such as 2 and 10, a and b, pre and post, or 2wk and 1yr, or return None."""
    plain = [label.lower() for label in labels]
    phases = [*map(_phase, plain)]
    places: dict[str, tuple[int, list[float]]] = {}
    for phase in {*phases}:
        own = {label: text for label, text, one in zip(labels, plain, phases, strict=True) if one == phase}
        steps = _steps([*own.values()])
        places |= {label: (phase, step) for label, step in zip(own, steps, strict=False)}
    is_told = len({(phase, *step) for phase, step in places.values()}) == len(labels)
    return sorted(labels, key=places.__getitem__) if is_told else None


def _phase(label: str) -> int:
    return next((n for n, start in enumerate(PHASES) if re.match(rf"\d*({start})", label)), UNNAMED_PHASE)


def _steps(labels: list[str]) -> list[list[float]]:
    """Return what orders the labels of one phase, or nothing if they have no common pattern."""
    numbers = [[float(number) for number in re.findall(r"\d+", label)] for label in labels]
    words = [re.sub(r"\d+|post(op)?|after", "", label) for label in labels]
    if len({*words}) == 1 or all(re.match(r"\d+($|[a-z]{6})|(19|20)\d{6}", label) for label in labels):
        return numbers
    if all(units := [len(own) == 1 and known_unit(word) for own, word in zip(numbers, words, strict=True)]):
        return [[own[0] * YEARS_PER_UNIT[str(unit)]] for own, unit in zip(numbers, units, strict=True)]
    stem = min(words, key=len)
    if len({word[:-1] for word in words}) == 1 or all(stem in (word, word[:-1]) for word in words):  # 1a, 1b
        return [[*own, *map(ord, word)] for own, word in zip(numbers, words, strict=True)]
    return []
