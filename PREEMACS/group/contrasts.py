"""What a model tests, and which groups of animals get variances of their own in each test."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import factorial, prod

import numpy as np

from PREEMACS.group.participants import Value, are_categories
from PREEMACS.stats.variation import Variation

MIN_ANIMALS = 4  # in every part, to split a group by a term that is not being tested
MOST_MOVERS = 0.25  # as a share of the animals, for the sites to part the groups
MIN_ORDERS = 21  # with fewer, no permutation p falls under 0.05

Term = tuple[str, list[int], list[str]]  # its title, its columns of the design, and those of the table


@dataclass(frozen=True)
class Contrast:
    title: str
    label: str  # for file names
    columns: list[int]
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
    animals, contrasts = np.unique(subjects, return_inverse=True)[1], []
    for label, (title, columns, variables) in zip(_labels([term[0] for term in terms]), terms, strict=True):
        # Beside an interaction, a term is estimated in one group alone.
        involved = {name for *_, others in terms if set() < {*variables} <= {*others} for name in others}
        counted = np.ones(len(animals), bool) if case is None else ~case
        groups, varied_by = _variance_groups(values, involved, site, animals, counted)
        repeated = animals if animals.max() + 1 < len(animals) else None
        variation = Variation(groups, repeated, case is not None, _orders(matrix[:, columns]) < MIN_ORDERS)
        contrasts.append(Contrast(title, label, columns, variables, variation, varied_by))
    return contrasts


def label_of(text: str) -> str:
    """Turn text into a BIDS label: group lesion vs control becomes groupLesionVsControl."""
    words = re.findall("[A-Za-z0-9]+", text)
    return "".join(word[0].upper() + word[1:] if n else word for n, word in enumerate(words))[:80]


def _labels(titles: list[str]) -> list[str]:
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
    """Return each scan's group, and the columns that part the groups.

    The involved categories always do. The site and then the others split each group that is large enough.
    """
    used: list[str] = []
    groups, firsts = np.zeros(len(animals), int), np.unique(animals, return_index=True)[1]
    for column in sorted(values, key=lambda column: (column not in involved, column != site)):
        levels, numbers = np.unique(values[column], return_inverse=True)
        movers = np.unique(animals[numbers != numbers[firsts][animals]])
        if len(movers) > MOST_MOVERS * len(firsts) * (column == site) or not are_categories(values[column]):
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
    """Return how many different sizes of its statistic the shuffles of some columns can give."""
    counts = np.unique(tested, axis=0, return_counts=True)[1].tolist()
    if len(counts) == 1:  # a mean, whose signs are flipped
        return 2 ** (len(tested) - 1)
    return factorial(len(tested)) // prod(map(factorial, counts)) // (2 if counts == counts[:1] * 2 else 1)
