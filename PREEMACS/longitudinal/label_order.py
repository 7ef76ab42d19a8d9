"""Putting sessions in order of time from their labels alone."""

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
BEFORE = 1  # the place in PHASES of labels such as pre
SHORT_UNITS = {"m": "months", "h": "hours", "hr": "hours", "hrs": "hours"}
YEARS = YEARS_PER_UNIT | {"hours": YEARS_PER_UNIT["days"] / 24}
UNNAMED_PHASE = 3  # a label with no such start counts as post, so that 6mo follows baseline


def in_order(labels: Collection[str]) -> list[str] | None:
    """Sort labels such as 2 and 10, a and b, pre and post, or 2wk and 1yr, or return None."""
    phases = {label: _phase(label.lower()) for label in labels}
    places: dict[str, tuple[int, list[float]]] = {}
    for phase in set(phases.values()):
        own = [label for label in labels if phases[label] == phase]
        texts = [label.lower() for label in own]
        # Labels such as pre2wk and pre1wk may count down or up, so they tell no order.
        may_count_down = phase == BEFORE and len(own) > 1 and all(_years(text) for text in texts)
        steps = [] if may_count_down else _steps(texts)
        places |= {label: (phase, step) for label, step in zip(own, steps, strict=False)}
    is_told = len({(phase, *step) for phase, step in places.values()}) == len(labels)
    return sorted(labels, key=lambda label: places[label]) if is_told else None


def _phase(label: str) -> int:
    return next((n for n, start in enumerate(PHASES) if re.match(rf"\d*({start})", label)), UNNAMED_PHASE)


def _steps(labels: list[str]) -> list[list[float]]:
    """Return a sort key for each label of one phase, or no keys if the labels share no pattern."""
    numbers = [[float(number) for number in re.findall(r"\d+", label)] for label in labels]
    words, years = [_word(label) for label in labels], [_years(label) for label in labels]
    if any(re.search(r"(?<!\d)(?!(19|20)\d\d[01]\d[0-3]\d)\d{8}(?!\d)", label) for label in labels):
        return numbers if len(labels) == 1 else []  # a date that does not start with its year
    if len(set(words)) == 1 or all(re.match(r"\d+($|[a-z]{6})|(19|20)\d{6}", label) for label in labels):
        return numbers
    stem = min(words, key=len)
    has_one_stem = len({word[:-1] for word in words}) == 1 or all(stem in (word, word[:-1]) for word in words)
    are_equally_long = all(len(word) == len(stem) for word in words)
    endings = {word[-1:] for word in words if word != stem or are_equally_long}
    if has_one_stem and endings == set(ascii_lowercase[: len(endings)]):  # as in 1a, 1b
        return [own + [ord(letter) for letter in word] for own, word in zip(numbers, words, strict=True)]
    return [] if None in years else [[own or 0] for own in years]


def _word(label: str) -> str:
    """Return a label without its numbers and its pre or post."""
    return re.sub(r"\d+|p(re|ost)(op)?|before|after", "", label)


def _years(label: str) -> float | None:
    """Return the time in a label such as 6mo or post24h, if it has one."""
    numbers, word = re.findall(r"\d+", label), _word(label)
    # In a label such as 1a, the a is a letter of a series and not the symbol for years.
    unit = None if word == "a" else SHORT_UNITS.get(word) or known_unit(word)
    return float(numbers[0]) * YEARS[unit] if unit and len(numbers) == 1 else None
