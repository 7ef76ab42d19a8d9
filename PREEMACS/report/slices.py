"""Panels that each show one plane through a brain. The animal's left is on their left."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh

WIDTH_INCHES = 16
PIXELS = 400  # along the longest side of the box
FOOTER = 0.15  # of the height, for a colour bar
Cut = tuple[int, float]  # an axis, and where the plane falls between the two ends of the box
ONE_ROW = [[(0, 0.36), (1, 0.35), (1, 0.62), (2, 0.55)]]
THREE_ROWS = [
    [(axis, share) for share in shares]
    for axis, shares in enumerate(
        [(0.23, 0.37, 0.46, 0.7), (0.18, 0.41, 0.59, 0.82), (0.35, 0.48, 0.61, 0.79)]
    )
]


@dataclass(frozen=True)
class Panel:
    axes: Axes
    bounds_mm: np.ndarray  # (2, 3)
    axis: int
    position_mm: float

    @property
    def extent(self) -> tuple[float, float, float, float]:
        (left, bottom), (right, top) = np.delete(self.bounds_mm, self.axis, 1)
        return left, right, bottom, top

    @cached_property
    def points_mm(self) -> np.ndarray:
        """The centres of the panel's pixels, as (rows, columns, 3)."""
        pixel_mm, sides = np.ptp(self.bounds_mm, axis=0).max() / PIXELS, np.reshape(self.extent, (2, 2))
        centres = [np.linspace(a, b, 2 * round((b - a) / pixel_mm) + 1)[1::2] for a, b in sides]
        return np.insert(np.stack(np.meshgrid(*centres), -1), self.axis, self.position_mm, axis=-1)

    def values(self, volume: Volume) -> np.ndarray:
        """Sample a volume at the panel's pixels, with zero beyond its field of view."""
        voxels = mapped(np.linalg.inv(volume.affine), self.points_mm) + 0.5
        return volume.sample(self.points_mm) * ((voxels >= 0) & (voxels <= volume.shape)).all(-1)

    def paint(self, values: np.ndarray, **style: Any) -> ScalarMappable:
        return self.axes.imshow(values, origin="lower", extent=self.extent, **style)

    def outline(self, values: np.ndarray, level: float, colour: str) -> None:
        if values.min() < level < values.max():
            self.axes.contour(
                values, [level], colors=colour, linewidths=0.8, extent=self.extent, origin="lower"
            )

    def cut(self, mesh: Mesh, colour: str) -> None:
        ends = section(mesh, self.axis, self.position_mm)
        codes = np.tile([Path.MOVETO, Path.LINETO], len(ends))  # one path, since each costs matplotlib time
        outline = PathCollection(
            [Path(ends.reshape(-1, 2), codes)], facecolors="none", edgecolors=colour, linewidths=0.7
        )
        self.axes.add_collection(outline, autolim=False)

    def label_sides(self) -> None:
        (left, right), (bottom, top) = np.delete(["LR", "PA", "IS"], self.axis)
        for letter, x, y in ((left, 0.02, 0.5), (right, 0.98, 0.5), (bottom, 0.5, 0.04), (top, 0.5, 0.96)):
            self.axes.text(
                x, y, letter, color="yellow", ha="center", va="center", transform=self.axes.transAxes
            )


def panels(
    image: Volume, brain: Volume, rows: Sequence[Sequence[Cut]], margin: float = 0.04, footer: float = 0
) -> tuple[Figure, list[Panel]]:
    """Draw slices of `image` in grey around the mask `brain`. `margin` is a share of its length."""
    points = brain.points_mm(brain.data)
    low, high = np.array([(along.min(), along.max()) for along in points.T]).T
    bounds = np.array([low, high]) + np.array([[-margin], [margin]]) * (high - low).max()
    sizes = np.ptp(bounds, axis=0)
    widths = [[np.divide(*np.delete(sizes, axis)) for axis, _ in row] for row in rows]
    heights = [WIDTH_INCHES / sum(row) for row in widths]
    figure = Figure((WIDTH_INCHES, sum(heights) / (1 - footer)), facecolor="black")
    places = figure.add_gridspec(
        len(rows), 1, height_ratios=heights, left=0, bottom=footer, right=1, top=1, hspace=0.01
    )
    brightest, made = _brightest(image, points), []
    for number, row in enumerate(rows):
        cells = places[number].subgridspec(1, len(row), width_ratios=widths[number], wspace=0.01)
        for column, (axis, share) in enumerate(row):
            position_mm = bounds[0, axis] + share * sizes[axis]
            made.append(panel := Panel(figure.add_subplot(cells[column]), bounds, axis, position_mm))
            panel.paint(panel.values(image), cmap="gray", vmin=0, vmax=brightest)
            caption(panel.axes, f"{'xyz'[axis]} = {position_mm:.1f} mm")
    return figure, made


def close_ups(
    image: Volume, brain: Volume, centres_mm: np.ndarray, width_mm: float
) -> tuple[Figure, list[Panel]]:
    """Draw a numbered column for each centre, with a coronal square above a sagittal one."""
    figure = Figure((WIDTH_INCHES, 2 * WIDTH_INCHES / len(centres_mm)), facecolor="black")
    figure.subplots_adjust(0, 0, 1, 1, 0.02, 0.02)
    brightest, made = _brightest(image, brain.points_mm(brain.data)), []
    for (row, column), axes in np.ndenumerate(figure.subplots(2, len(centres_mm), squeeze=False)):
        centre, axis = centres_mm[column], 1 - row
        bounds = np.add.outer([-width_mm / 2, width_mm / 2], centre)
        made.append(panel := Panel(axes, bounds, axis, centre[axis]))
        panel.paint(panel.values(image), cmap="gray", vmin=0, vmax=brightest)
        axes.plot(*np.delete(centre, axis), "o", ms=45, mfc="none", mec="yellow", mew=0.8)
        caption(axes, f"{column + 1}: {'xyz'[axis]} = {centre[axis]:.1f} mm")
    return figure, made


def _brightest(image: Volume, points_mm: np.ndarray) -> float:
    return float(1.1 * np.percentile(image.sample(points_mm[::20]), 99))


def section(mesh: Mesh, axis: int, position_mm: float) -> np.ndarray:
    """Return the line segments (n, 2, 2) in which a plane cuts the mesh."""
    a, b, c = (is_above := mesh.points[:, axis] > position_mm)[mesh.faces.T]
    faces = mesh.faces[(a != b) | (b != c)]
    crosses = is_above[faces] != np.roll(is_above[faces], -1, 1)
    start, end = mesh.points[faces[crosses]], mesh.points[np.roll(faces, -1, 1)[crosses]]
    share = (position_mm - start[:, axis]) / (end - start)[:, axis]
    return np.delete(start + share[:, None] * (end - start), axis, 1).reshape(-1, 2, 2)


def caption(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.01, 0.99, text, color="white", size=9, va="top", transform=axes.transAxes)


def colour_bar(figure: Figure, colours: ScalarMappable, unit: str) -> None:
    place = figure.add_axes((0.4, 0.6 * FOOTER, 0.2, 0.2 * FOOTER))
    bar = figure.colorbar(colours, place, orientation="horizontal", format=f"%g{unit}")
    bar.ax.tick_params(colors="white")
