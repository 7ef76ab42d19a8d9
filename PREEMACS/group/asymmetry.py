"""Left against right. The template is symmetric, so its two hemispheres have corresponding vertices."""

from collections.abc import Iterable
from math import hypot

import numpy as np

from PREEMACS.surface.tables import Row

THICKNESS = "thickness_mean_mm"


def left_less_right(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn maps (map, vertex) of both hemispheres into left less right, stored at the left's vertices."""
    left, right = np.split(values, 2, 1)
    has_both = np.logical_and(*np.split(known, 2, 1))
    empty_right = [(0, 0), (0, right.shape[1])]
    return np.pad((left - right) * has_both, empty_right), np.pad(has_both, empty_right)


def side_pairs(rows: Iterable[Row]) -> list[tuple[Row, Row]]:
    """Return the left and right row of each region that has a thickness on both sides."""
    found = {(row["atlas"], row["name"], row["hemisphere"]): row for row in rows if row.get(THICKNESS)}
    pairs = (
        (row, found.get((atlas, name, "R"))) for (atlas, name, side), row in found.items() if side == "L"
    )
    return [(left, right) for left, right in pairs if right]


def asymmetry_row(left: Row, right: Row) -> Row:
    """Return how a region's two sides differ in one animal. The index is the difference over the mean."""
    difference = left[THICKNESS] - right[THICKNESS]
    errors = [row.get("thickness_se_mm") or 0 for row in (left, right)]
    return {
        "atlas": left["atlas"],
        "name": left["name"],
        "left_mm": left[THICKNESS],
        "right_mm": right[THICKNESS],
        "difference_mm": difference,
        "difference_se_mm": hypot(*errors) if all(errors) else None,
        "index": 2 * difference / (left[THICKNESS] + right[THICKNESS]),
        "damaged_share": max(row.get("damaged_share") or 0.0 for row in (left, right)),
    }
