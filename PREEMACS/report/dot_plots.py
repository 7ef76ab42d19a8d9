"""Small plots of single animals, as SVG in a page. matplotlib would take minutes for an atlas's regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from PREEMACS.group.contrasts import Contrast
from PREEMACS.group.design import Design
from PREEMACS.group.members import case_name

LEFT, RIGHT, TOP, BOTTOM = 46, 290, 8, 150  # the edges of the axes, in the SVG of group_parts.html
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MOST_NAMED = 60  # with more dots, pointing at one does not show its animal's name


@dataclass(frozen=True)
class Layout:
    """Where each scan goes along the axis, and its colour. The plots of one contrast share it."""

    names: Sequence[str]
    subjects: np.ndarray  # the scans of one subject are joined by a line
    label: str  # of the horizontal axis
    along: np.ndarray  # numbers or categories
    kinds: np.ndarray  # categories, each with a colour

    @classmethod
    def of(cls, design: Design, contrast: Contrast) -> "Layout":
        """Plot a contrast along one of its variables, a number if it has any, and colour it by a category."""
        values = {name: np.array(own) for name, own in design.values.items()}
        categories = {name for name in values if values[name].dtype.kind == "U"}
        ordered = sorted(values, key=lambda name: (name not in contrast.variables, name in categories))
        names, everyone = [scan.name for scan in design.animals], np.full(len(design.animals), "all")
        if design.case is not None:
            kinds = np.where(design.case, case_name(design.animals, design.case), "others")
            label = next((name for name in ordered if name not in categories), "")
            return cls(names, design.subjects, label, values.get(label, kinds), kinds)
        label = ordered[0] if contrast.variables else ""
        kinds = next((values[name] for name in ordered if name != label and name in categories), everyone)
        return cls(names, design.subjects, label, values.get(label, everyone), kinds)

    @cached_property
    def legend(self) -> dict[str, str]:
        return {
            kind: COLOURS[n % len(COLOURS)]
            for n, kind in enumerate(sorted(set(self.kinds.tolist()), key=str.casefold))
        }

    @cached_property
    def _categories(self) -> list[str]:
        return sorted(set(self.along.tolist()), key=str.casefold) if self.along.dtype.kind == "U" else []

    @cached_property
    def places(self) -> np.ndarray:
        """Each scan's horizontal position. The golden ratio spreads the animals of a category evenly."""
        if not self._categories:
            return self.across(self.along)
        nudges = np.unique(self.subjects, return_inverse=True)[1] * 0.618 % 1 - 0.5
        return self.across(np.array([self._categories.index(one) for one in self.along]) + 0.4 * nudges)

    @cached_property
    def ticks(self) -> list[tuple[float, str]]:
        if self._categories:
            return list(zip(self.across(np.arange(len(self._categories))), self._categories, strict=True))
        return _ticks(_limits(self.along), LEFT, RIGHT)

    def across(self, values: np.ndarray) -> np.ndarray:
        """Turn numbers, or the numbers of categories, into horizontal positions."""
        limits = (-0.5, len(self._categories) - 0.5) if self._categories else _limits(self.along)
        return np.interp(values, limits, [LEFT, RIGHT]).round(1)

    def plot(
        self, title: str, values: np.ndarray, curves: tuple[np.ndarray, np.ndarray] | None = None
    ) -> dict[str, Any]:
        """Return the SVG paths of one plot, which has a dot for each value that is not NaN.

        `curves` are some numbers along the axis, and each curve's values there as (curve, number).
        """
        shown = np.flatnonzero(np.isfinite(values))
        limits = _limits(np.append(values[shown], curves[1] if curves else []))
        shown = shown[np.lexsort([self.places[shown], self.subjects[shown]])]
        x, y = self.places[shown], np.interp(values[shown], limits, [BOTTOM, TOP]).round(1)
        points, kinds = np.array([f"{a} {b}" for a, b in zip(x, y, strict=True)]), self.kinds[shown]
        goes_on = np.append(False, self.subjects[shown][1:] == self.subjects[shown][:-1])
        joined = "".join(("L" if more else "M") + point for more, point in zip(goes_on, points, strict=True))
        lines = np.round(np.interp(curves[1], limits, [BOTTOM, TOP]), 1).tolist() if curves else []
        along = self.across(curves[0] if curves else self.places[:0])
        named = zip(x, y, (f"{self.names[n]}: {values[n]:.4g}" for n in shown.tolist()), strict=True)
        return {
            "title": title,
            "layout": self,
            "ticks": _ticks(limits, BOTTOM, TOP),
            "dots": {
                self.legend[kind]: "".join(f"M{point}h0" for point in points[kinds == kind])
                for kind in self.legend
            },
            "joined": joined if goes_on.any() else "",
            "curves": [
                "M" + "L".join(f"{a} {b}" for a, b in zip(along, line, strict=True)) for line in lines
            ],
            "named": list(named) if len(shown) <= MOST_NAMED else [],
        }


def _limits(values: np.ndarray) -> tuple[float, float]:
    margin = 0.06 * np.ptp(values) or 1.0
    return values.min() - margin, values.max() + margin


def _ticks(limits: tuple[float, float], start: float, end: float) -> list[tuple[float, str]]:
    marks = [mark for mark in MaxNLocator(5).tick_values(*limits) if limits[0] <= mark <= limits[1]]
    return [
        (round(float(np.interp(mark, limits, [start, end])), 1), f"{round(mark, 9) + 0:g}") for mark in marks
    ]
