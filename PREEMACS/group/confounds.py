"""Warnings that a model's terms go together with where and how the animals were scanned or measured."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import nibabel as nb
import numpy as np
from nibabel.affines import voxel_sizes
from scipy import stats

from PREEMACS.group.cohort import engine, method, scans_of
from PREEMACS.group.formula import SITE_COLUMNS, Formula
from PREEMACS.group.participants import Participants, Value, are_categories
from PREEMACS.io.files import read_json_or_nothing
from PREEMACS.io.headers import READ_FAILURES, affine_mm
from PREEMACS.io.layout import OutputPaths

COLUMNS = (*SITE_COLUMNS, "protocol", "sequence", "coil")  # of a participants table
MIN_EXPLAINED = 0.25  # of a number's variance, by each further level
MIN_SHIFT = 0.4  # the share of a difference between two levels that would pass for one between groups
CHANCE = 0.02
MOST_LISTED = 4


def confound_cautions(
    formula: Formula,
    values: Mapping[str, Sequence[Value]],
    animals: Sequence[OutputPaths],
    table: Participants | None,
    case: np.ndarray | None,
) -> Iterator[str]:
    """`values` are the formula's columns, and `case` marks the scans of an animal that is compared."""
    circumstances = _circumstances(formula, animals, table)
    for name, levels in circumstances.items():
        remedy = (
            "The model adjusts for it, so the effect rests on the animals that overlap."
            if name in values
            else "A difference there would pass for an effect: add it to the formula, or even it out."
        )
        for column, own in values.items():
            if column not in circumstances and _go_together(own, levels):
                yield f"{column} is confounded with {name} ({_described(own, levels)}). {remedy}"
        if case is not None and name not in values:
            own_levels, others = set(np.array(levels)[case].tolist()), np.array(levels)[~case].tolist()
            if 2 * sum(level in own_levels for level in others) < len(others):
                unlike = f"is {min(own_levels)}, and the others' is {_counted(others)}"
                yield f"The compared animal's {name} {unlike}. {remedy}"


def _circumstances(
    formula: Formula, animals: Sequence[OutputPaths], table: Participants | None
) -> dict[str, list[str]]:
    """Return each scan's level of whatever differs between the scans, other than the animals themselves."""
    cells = [table.described(animal) if table else {} for animal in animals]
    found = {name: [own.get(name) or "n/a" for own in cells] for name in (formula.site, *COLUMNS) if name}
    for name, level_of in {
        "scanning protocol": _protocol,
        "method version": lambda one: f"{engine(one)} {method(one)}",
    }.items():
        found[name] = [" and ".join(sorted(set(map(level_of, scans_of(one))))) for one in animals]
    return {name: levels for name, levels in found.items() if len(set(levels)) > 1}


def _protocol(animal: OutputPaths) -> str:
    sidecar, size = read_json_or_nothing(animal.path("sidecar")), ""
    with suppress(KeyError, *READ_FAILURES):
        affine = np.array(sidecar["InputToOutput"]) @ affine_mm(nb.load(animal.path("original_mask")))
        size = f" at {' x '.join(f'{mm:.1f}' for mm in np.sort(voxel_sizes(affine)) + 1e-3)} mm"
    return " + ".join(kind for kind in ("T1w", "T2w") if sidecar.get(f"{kind}Runs")) + size


def _go_together(values: Sequence[Value], levels: Sequence[str]) -> bool:
    """Return whether a number or some categories differ between the levels, by much or beyond chance."""
    own, (_, numbers, counts) = np.array(values), np.unique(levels, return_inverse=True, return_counts=True)
    if 2 * len(counts) > len(own):  # so many levels would explain anything
        return False
    is_category = are_categories(values)
    columns = (own == np.unique(own)[:, None]) * 1.0 if is_category else own[None]
    for column in columns:
        sums, total = np.bincount(numbers, column), column.var() * len(column)
        explained, freedom = (
            (sums**2 / counts).sum() - column.sum() ** 2 / len(column),
            len(own) - len(counts),
        )
        ratio = explained / (len(counts) - 1) / max((total - explained) / freedom, 1e-12 * total)
        if stats.f.sf(ratio, len(counts) - 1, freedom) < CHANCE:
            return True
        if is_category and 1 < column.sum() < len(own) - 1:
            shift = abs(sums / sums.sum() - (counts - sums) / (counts - sums).sum()).sum() / 2
            if shift >= MIN_SHIFT:
                return True
        elif explained / total > MIN_EXPLAINED * (len(counts) - 1):
            return True
    return False


def _described(values: Sequence[Value], levels: Sequence[str]) -> str:
    own, where = np.array(values), np.array(levels)
    if are_categories(values):
        parts = [f"{one}: {_counted(where[own == one].tolist())}" for one in np.unique(own)]
    else:
        parts = [f"{one}: mean {own[where == one].mean():.3g}" for one in np.unique(where)]
    return "; ".join(parts[:MOST_LISTED])


def _counted(levels: Sequence[str]) -> str:
    return ", ".join(f"{level} in {count}" for level, count in Counter(levels).most_common(MOST_LISTED))
