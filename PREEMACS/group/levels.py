"""Which spellings in a column of categories mean the same level."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import combinations

SEXES = {"m": "male", "f": "female", "o": "other"}
HANDS = {"l": "left", "r": "right", "a": "ambidextrous"}
# BIDS allows each word and its initial. The keys are words of a column's name.
INITIALS = {"sex": SEXES, "gender": SEXES, "handedness": HANDS, "hand": HANDS}
NUMERAL = re.compile(r"\d+|[ivx]+")
MIN_TYPO_LETTERS = 5  # shorter words often differ by one letter on purpose


def levels_of(column: str, texts: Iterable[str]) -> dict[str, str]:
    """Return the level of each text, which is the longest of the column's spellings of that value.

    Control and control are one level, as are 1 and 1.0, and M and male in a column of sex.
    """
    initials = next((INITIALS[word] for word in column.split("_") if word in INITIALS), {})
    spaced = {text: " ".join(text.replace("\u2212", "-").split()) for text in texts}
    tidied = {text: re.sub(r"^(\d+)[.,]0+$", r"\1", plain) for text, plain in spaced.items()}
    meanings = {text: initials.get(text.casefold(), text.casefold()) for text in tidied.values()}
    spellings = {meanings[text]: text for text in sorted(meanings, key=lambda text: (len(text), text))}
    return {text: spellings[meanings[tidy]] for text, tidy in tidied.items()}


def near_twins(levels: Iterable[str]) -> list[tuple[str, str]]:
    """Return the pairs of levels in which one looks like an abbreviation or a misspelling of the other."""
    return [pair for pair in combinations(sorted(levels), 2) if _are_twins(*map(_words, pair))]


def _words(level: str) -> list[str]:
    """Split a level into words without accents, numbers, and signs such as that of SIV+."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", level.casefold()))
    return re.findall(r"[^\W\d_]+|\d+|[+<>]|^-|-$", plain)


def _are_twins(one: list[str], other: list[str]) -> bool:
    if len(one) != len(other):
        return "".join(one) == "".join(other)
    return all(a == b or _are_alike(*sorted((a, b), key=len)) for a, b in zip(one, other, strict=True))


def _are_alike(short: str, long: str) -> bool:
    """Say whether two words differ by dropped letters, swapped letters or one wrong letter."""
    if short[0] != long[0] or (NUMERAL.fullmatch(short) and NUMERAL.fullmatch(long)):
        return False  # as treated and untreated, or I and II
    if len(short) < len(long):
        letters = iter(long)
        return all(letter in letters for letter in short)
    wrong = [n for n in range(len(short)) if short[n] != long[n]]
    is_slip = len(wrong) == 1 and short[-1] == long[-1]  # groupA and groupB are meant to differ
    return len(short) >= MIN_TYPO_LETTERS and (is_slip or sorted(short) == sorted(long))
