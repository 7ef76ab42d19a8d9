"""Regional effects with their confidence intervals."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from PREEMACS.system.wording import shortened

MOST_REGIONS = 16  # keeps the figure about square
LINE_LETTERS = 40  # as many as fit beside or under the axes
SIDE_STYLES = {
    "L": ("Left", "#0072b2", -0.16),
    "R": ("Right", "#d55e00", 0.16),
    None: ("Midline", "black", 0),
}


def region_plot(rows: Sequence[Mapping[str, Any]], label: str, alpha: float) -> Figure:
    """Plot an atlas's regions with the lowest p. A filled dot survives family-wise correction."""
    ranked = list(dict.fromkeys(row["name"] for row in sorted(rows, key=lambda row: row["p"])))
    names = ranked[:MOST_REGIONS]
    figure = Figure((3.5, 1.0 + 0.19 * len(names)), layout="constrained")
    axes = figure.subplots()
    axes.axvline(0, color="0.6", linewidth=0.6)
    for side, (title, colour, offset) in SIDE_STYLES.items():
        if own := [row for row in rows if row["hemisphere"] == side and row["name"] in names]:
            places = [names.index(row["name"]) + offset for row in own]
            low, effects, high = ([row[key] for row in own] for key in ("ci95_low", "effect", "ci95_high"))
            axes.hlines(places, low, high, colour, linewidth=0.8, label=title)
            fills = [colour if row["p_fwe"] <= alpha else "white" for row in own]
            axes.scatter(effects, places, 12, facecolors=fills, edgecolors=colour, linewidths=0.8, zorder=3)
    axes.set_yticks(range(len(names)), [shortened(name, LINE_LETTERS) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    # matplotlib's own wrapping reads dollar signs as a formula, whatever it is told.
    axes.set_xlabel(textwrap.fill(shortened(label, 3 * LINE_LETTERS), LINE_LETTERS), size=7)
    shown = f", {len(names)} of {len(ranked)}" if names != ranked else ""
    axes.set_title(shortened(rows[0]["atlas"], LINE_LETTERS) + shown, size=7, loc="left")
    axes.tick_params(labelsize=6, length=2)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(fontsize=6, frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure
