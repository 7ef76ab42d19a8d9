"""Outlines on slices, and maps on surfaces. The animal's left is on the left of every slice."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from PREEMACS.io.volume import Volume
from PREEMACS.mesh.mesh import Mesh

WHITE_COLOUR, PIAL_COLOUR = "#4dd2ff", "#ff5533"
PIXEL_MM = 0.2
HEAD_RADIUS_MM = 85.0
THICKNESS_RANGE_MM = (1.0, 3.2)
# Per axis, where the slices fall between the two ends of the brain.
CUTS = {0: (0.2, 0.36, 0.46, 0.72), 1: (0.15, 0.4, 0.6, 0.85), 2: (0.33, 0.48, 0.62, 0.82)}
Outline = tuple[Mesh, str]


def slices(t1: Volume, mask: np.ndarray, surfaces: Sequence[Outline] = ()) -> Figure:
    """Sagittal, coronal and axial rows, with the surfaces if there are any and else the mask."""
    points = t1.points_mm(mask)
    low, high = points.min(0), points.max(0)
    bounds, extent = np.array([low - 3, high + 3]), high - low + 6
    heights = [extent[2] / extent[1], extent[2] / extent[0], extent[1] / extent[0]]
    figure = Figure((16, 4 * sum(heights)), facecolor="black")
    rows = figure.subplots(3, 4, height_ratios=heights)
    figure.subplots_adjust(0, 0, 1, 1, 0.01, 0.01)
    brightest = 1.1 * np.percentile(t1.data[mask], 99)
    for axis, row in enumerate(rows):
        for share, axes in zip(CUTS[axis], row, strict=True):
            position = low[axis] + share * (high - low)[axis]
            plane, limits = plane_points(bounds, axis, position)
            axes.imshow(t1.sample(plane), "gray", vmin=0, vmax=brightest, origin="lower", extent=limits)
            if not surfaces:
                axes.contour(
                    t1.like(mask).sample(plane), [0.5], colors=PIAL_COLOUR, linewidths=0.8, extent=limits
                )
            for mesh, colour in surfaces:
                axes.add_collection(
                    LineCollection(list(section(mesh, axis, position)), colors=colour, linewidths=0.7)
                )
            _caption(axes, f"{'xyz'[axis]} = {position:.1f} mm" + (", left on the left" if axis else ""))
    return figure


def marker_view(head: Volume, centre_mm: np.ndarray) -> Figure:
    """The brightest voxels of the whole head, from behind and from above, where a side marker stands out."""
    bounds = np.clip(head.corners_mm(), centre_mm - HEAD_RADIUS_MM, centre_mm + HEAD_RADIUS_MM)
    seen = head.resampled(Volume.box(bounds, 1.0)).data
    figure = Figure((12, 6), facecolor="black")
    figure.subplots_adjust(0, 0, 1, 1, 0.01)
    for axes, axis, view in zip(figure.subplots(1, 2), (1, 2), ("behind", "above"), strict=True):
        axes.imshow(seen.max(axis).T, "gray", origin="lower")
        _caption(axes, f"from {view}")
        for side, x in (("L", 0.01), ("R", 0.95)):
            axes.text(x, 0.5, side, color=WHITE_COLOUR, size=20, transform=axes.transAxes)
    return figure


def plane_points(
    bounds_mm: np.ndarray, axis: int, position_mm: float
) -> tuple[np.ndarray, tuple[float, ...]]:
    """The (rows, columns, 3) points of a slice, and its left, right, bottom and top."""
    across, up = np.delete(bounds_mm, axis, 1).T
    plane = np.stack(np.meshgrid(*(np.linspace(a, b, int((b - a) / PIXEL_MM)) for a, b in (across, up))), -1)
    return np.insert(plane, axis, position_mm, axis=-1), (*across, *up)


def section(mesh: Mesh, axis: int, position_mm: float) -> np.ndarray:
    """The line segments (n, 2, 2) in which a plane cuts the mesh."""
    above = (mesh.points[:, axis] > position_mm)[mesh.faces]
    crosses = above != np.roll(above, -1, 1)
    start, end = mesh.points[mesh.faces[crosses]], mesh.points[np.roll(mesh.faces, -1, 1)[crosses]]
    share = (position_mm - start[:, axis]) / (end - start)[:, axis]
    return np.delete(start + share[:, None] * (end - start), axis, 1).reshape(-1, 2, 2)


def thickness_views(surfaces: dict[str, tuple[Mesh, np.ndarray]]) -> Figure:
    """Lateral and medial views of each hemisphere. Zero thickness, the medial wall, is grey."""
    figure = Figure((16, 3.4), facecolor="black")
    panels = iter(figure.subplots(1, 4))
    figure.subplots_adjust(0, 0.15, 1, 1, 0.01)
    colours = ScalarMappable(Normalize(*THICKNESS_RANGE_MM), "viridis")
    for side, (mesh, thickness_mm) in surfaces.items():
        values = thickness_mm[mesh.faces]
        paint = np.where(values.min(1)[:, None] > 0, colours.to_rgba(values.mean(1))[:, :3], 0.5)
        for view in ("lateral", "medial"):
            axes, eye = next(panels), 1 if (side == "R") == (view == "lateral") else -1
            facing = eye * mesh.area_vectors[:, 0] / (mesh.face_areas + 1e-12)
            seen = np.flatnonzero(facing > 0)
            seen = seen[np.argsort(eye * mesh.points[mesh.faces[seen, 0], 0])]  # far faces are painted first
            shaded = paint[seen] * (0.45 + 0.55 * facing[seen, None])
            corners = mesh.points[mesh.faces[seen]][..., 1:] * [eye, 1]
            axes.add_collection(PolyCollection(corners, facecolors=shaded, linewidths=0, antialiaseds=False))
            axes.autoscale()
            axes.set_aspect("equal")
            _caption(axes, f"{side} {view}")
    bar = figure.colorbar(
        colours, figure.add_axes((0.4, 0.12, 0.2, 0.03)), orientation="horizontal", format="%g mm"
    )
    bar.ax.tick_params(colors="white")
    return figure


def _caption(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.01, 0.99, text, color="white", size=9, va="top", transform=axes.transAxes)
