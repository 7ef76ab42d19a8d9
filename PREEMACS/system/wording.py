"""Keeping messages short, however long a user's list or text is."""

from collections.abc import Collection
from itertools import islice

MOST_LISTED = 10
MOST_LETTERS = 80


def shortened(text: str, most_letters: int = MOST_LETTERS) -> str:
    """Leave out the middle of a long text."""
    half = most_letters // 2
    return text if len(text) <= most_letters else f"{text[:half]}…{text[-half:]}"


def first_few(items: Collection[object]) -> list[str]:
    """Return the first items as short texts, and then how many more there are."""
    more = len(items) - MOST_LISTED
    first = [shortened(str(item)) for item in islice(items, MOST_LISTED)]
    return [*first, f"and {more:,} more"] if more > 0 else first


def listed(items: Collection[object]) -> str:
    """Join items as in "a, b, c, and 5 more"."""
    return ", ".join(first_few(items))
