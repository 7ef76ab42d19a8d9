"""Maps on both hemispheres, seen from the side and from the midline."""

from collections.abc import Mapping
from dataclasses import dataclass

import igl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import sparse

from PREEMACS.mesh.mesh import Mesh, unit

PIXELS = 640  # from the back of a hemisphere to its front
WIDTH_INCHES = 7.1  # two columns of a journal
WALL_GREY = 0.72
FAINT = 0.3  # the strength of colours outside the outlines


@dataclass(frozen=True)
class View:
    title: str
    vertices: slice  # this hemisphere's part of an array of both
    covered: np.ndarray  # (row, column)
    interpolation: sparse.csr_array  # from the vertices to the covered pixels
    light: np.ndarray  # at those pixels

    @classmethod
    def of(cls, mesh: Mesh, eye: int, title: str, first_vertex: int) -> "View":
        """Project a hemisphere as seen from the right if `eye` is 1, and from the left if it is -1."""
        flat = mesh.points[:, 1:] * [eye, 1]
        flat = (flat - flat.min(0)) * (PIXELS - 8) / np.ptp(flat[:, 0]) + 4
        facing = np.flatnonzero(eye * mesh.area_vectors[:, 0] > 0)
        faces = mesh.faces[facing[np.argsort(eye * mesh.points[mesh.faces[facing, 0], 0])]]  # far ones first
        seen = _top_faces(flat[faces], PIXELS, int(flat[:, 1].max()) + 4)
        corners, pixels = faces[seen[seen >= 0]], np.argwhere(seen >= 0)[:, ::-1] + 0.5
        in_plane = [np.pad(points, [(0, 0), (0, 1)]) for points in (pixels, *flat[corners.T])]
        weights = np.nan_to_num(igl.barycentric_coordinates(*in_plane), nan=1).clip(1e-6, 1)
        weights /= weights.sum(1, keepdims=True)
        rows = np.arange(0, corners.size + 1, 3)
        interpolation = sparse.csr_array((weights.ravel(), corners.ravel(), rows), (len(pixels), len(flat)))
        light = 0.5 + 0.5 * abs(unit(interpolation @ mesh.normals)[:, 0])
        return cls(title, slice(first_vertex, first_vertex + len(flat)), seen >= 0, interpolation, light)

    def image(self, values: np.ndarray) -> np.ndarray:
        picture = np.zeros(self.covered.shape)
        picture[self.covered] = self.interpolation @ values[self.vertices].astype("f8")
        return picture


def views_of(meshes: Mapping[str, Mesh]) -> list[View]:
    left, right = meshes.values()
    plan = [
        (left, -1, "Left lateral"),
        (left, 1, "Left medial"),
        (right, -1, "Right medial"),
        (right, 1, "Right lateral"),
    ]
    return [View.of(mesh, eye, title, 0 if mesh is left else len(left.points)) for mesh, eye, title in plan]


def painted(
    views: list[View],
    values: np.ndarray,
    known: np.ndarray,
    label: str,
    limits: tuple[float, float],
    colour_map: str = "viridis",
    outlined: np.ndarray | None = None,
) -> Figure:
    """Draw a map on the views, in grey where not `known`. Arrays hold left vertices, then right."""
    figure = Figure((WIDTH_INCHES, 1.85))
    figure.subplots_adjust(0.005, 0.27, 0.995, 0.9, 0.02)
    colours = ScalarMappable(Normalize(*limits), colour_map)
    for axes, view in zip(figure.subplots(1, len(views)), views, strict=True):
        share = view.image(known)
        paint = colours.to_rgba(view.image(values * known) / share.clip(0.5))
        if outlined is not None:
            inside = view.image(outlined)
            paint[inside <= 0.5] = 1 - FAINT * (1 - paint[inside <= 0.5])
            if inside.max() > 0.5:
                axes.contour(inside, [0.5], colors="black", linewidths=0.6)
        paint[share <= 0.5, :3], paint[..., 3] = WALL_GREY, view.covered
        paint[view.covered, :3] *= view.light[:, None]
        axes.imshow(paint, origin="lower")
        axes.set_axis_off()
        axes.set_title(view.title, size=7, pad=2)
    bar = figure.colorbar(colours, figure.add_axes((0.35, 0.19, 0.3, 0.04)), orientation="horizontal")
    bar.ax.locator_params(nbins=5)
    bar.ax.tick_params(labelsize=6, length=2, pad=1)
    bar.set_label(label, size=7, labelpad=2)
    return figure


def spread(values: np.ndarray, is_signed: bool) -> tuple[float, float]:
    """Return limits for a colour scale that a few extreme vertices do not set."""
    low, high = np.percentile(values, [0.5, 99.5]) if values.size else (0, 0)
    reach = float(max(-low, high)) or 1.0
    return (-reach, reach) if is_signed else (float(low), float(high if high > low else low + 1))


def _top_faces(triangles: np.ndarray, width: int, height: int) -> np.ndarray:
    """Return the index of the last triangle over each pixel's centre, or -1."""
    corners = triangles.transpose(1, 0, 2) - 0.5
    low, high = np.ceil(corners.min(0)).astype(int), np.floor(corners.max(0)).astype(int)
    columns, rows = (high - low + 1).T
    numbers = np.repeat(np.arange(len(triangles)), counts := columns * rows)
    place = np.arange(len(numbers)) - (counts.cumsum() - counts)[numbers]
    pixels = low[numbers] + np.column_stack(np.divmod(place, rows[numbers]))
    x, y = (corners[:, numbers] - pixels).transpose(2, 0, 1)
    turns = x * np.roll(y, 1, 0) - y * np.roll(x, 1, 0)
    is_inside, top = (turns >= 0).all(0) | (turns <= 0).all(0), np.full((height, width), -1)
    np.maximum.at(top, tuple(pixels[is_inside].T[::-1]), numbers[is_inside])
    return top
