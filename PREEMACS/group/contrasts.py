"""What a model tests, and which groups of animals get variances of their own in each test."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import factorial, prod

import numpy as np

from PREEMACS.group.coding import Term
from PREEMACS.group.participants import Value, are_categories
from PREEMACS.stats.variation import Variation

MIN_ANIMALS = 4  # each part needs so many, if a group is to be split by a term that is not being tested
MOST_MOVERS = 0.25  # if a larger share of the animals change their site, the sites split no groups
MIN_ORDERS = 21  # with fewer distinct permutations, no p falls under 0.05


@dataclass(frozen=True)
class Contrast:
    """One test of a model, and how the scans are taken to vary in it."""

    title: str
    label: str  # for file names
    columns: list[int]  # of the design matrix
    variables: list[str]  # the table's columns that it is made of
    variation: Variation
    varied_by: list[str]  # the columns whose groups have variances of their own


def contrasts_of(
    terms: Sequence[Term],
    matrix: np.ndarray,
    values: Mapping[str, Sequence[Value]],
    site: str | None,
    subjects: Sequence[str],
    case: np.ndarray | None,
) -> list[Contrast]:
    """Return a contrast for each term. Variances may differ by any of the columns in `values`."""
    animals = np.unique(subjects, return_inverse=True)[1]
    repeated = animals if animals.max() + 1 < len(animals) else None
    counted = np.ones(len(animals), bool) if case is None else ~case
    contrasts = []
    for label, (title, columns, variables) in zip(
        _labels([term.title for term in terms]), terms, strict=True
    ):
        # Beside an interaction, a term is estimated in one group alone, so that group's variance matters.
        wider = [term for term in terms if variables and set(variables) <= set(term.variables)]
        involved = {name for term in wider for name in term.variables}
        groups, varied_by = _variance_groups(values, involved, site, animals, counted)
        variation = Variation(groups, repeated, case is not None, _orders(matrix[:, columns]) < MIN_ORDERS)
        contrasts.append(Contrast(title, label, columns, variables, variation, varied_by))
    return contrasts


def label_of(text: str) -> str:
    """Turn text into a BIDS label: group lesion vs control becomes groupLesionVsControl."""
    words = re.findall("[A-Za-z0-9]+", text)
    return "".join(word[0].upper() + word[1:] if n else word for n, word in enumerate(words))[:80]


def _labels(titles: list[str]) -> list[str]:
    """Return a label for each title. They are numbered if any is empty, or two are alike."""
    labels = [label_of(title) for title in titles]
    is_clear = all(labels) and len({label.lower() for label in labels}) == len(labels)
    return labels if is_clear else [f"{n}{label}" for n, label in enumerate(labels, 1)]


def _variance_groups(
    values: Mapping[str, Sequence[Value]],
    involved: Collection[str],
    site: str | None,
    animals: np.ndarray,
    counted: np.ndarray,
) -> tuple[np.ndarray, list[str]]:
    """Return each scan's variance group, and the columns that split the scans into those groups.

    The `involved` categories always do. The site and then the others split each group that is large enough.
    """
    used: list[str] = []
    groups, firsts = np.zeros(len(animals), int), np.unique(animals, return_index=True)[1]
    for column in sorted(values, key=lambda column: (column not in involved, column != site)):
        levels, numbers = np.unique(values[column], return_inverse=True)
        movers = np.unique(animals[numbers != numbers[firsts][animals]])
        most_movers = MOST_MOVERS * len(firsts) if column == site else 0
        if len(movers) > most_movers or not are_categories(values[column]):
            continue
        numbers = numbers[firsts][animals]
        cells = groups * len(levels) + numbers
        is_small = np.bincount(cells[firsts], counted[firsts])[cells] < MIN_ANIMALS
        is_split = np.full(len(cells), True) if column in involved else ~np.isin(groups, groups[is_small])
        finer = np.unique(cells - numbers * ~is_split, return_inverse=True)[1]
        if column in involved or finer.max() > groups.max():
            groups, used = finer, [*used, column]
    return groups, used


def _orders(tested: np.ndarray) -> int:
    """Return how many different sizes of a statistic can come from shuffling the tested columns."""
    counts = np.unique(tested, axis=0, return_counts=True)[1].tolist()
    if len(counts) == 1:  # a mean, whose signs are flipped
        return 2 ** (len(tested) - 1)
    orders = factorial(len(tested)) // prod(map(factorial, counts))
    has_two_equal_groups = len(counts) == 2 and counts[0] == counts[1]  # swapping them only flips the sign
    return orders // 2 if has_two_equal_groups else orders
