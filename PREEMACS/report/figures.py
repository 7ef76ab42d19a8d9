"""The report's pictures."""

from collections.abc import Sequence
from io import BytesIO
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from skimage.filters import threshold_otsu

from PREEMACS.anatomy.damage import Damage
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.report.plain_text import with_plain_text
from PREEMACS.report.slices import (
    FOOTER,
    ONE_ROW,
    THREE_ROWS,
    Cut,
    Panel,
    caption,
    close_ups,
    colour_bar,
    panels,
)

WHITE_COLOUR, PIAL_COLOUR = "#4dd2ff", "#ff5533"
DAMAGE_COLOURS = {Damage.REMOVED: "#ffe100", Damage.HIDDEN: "#33ff77"}
CLOSE_UP_MM = 16.0
ERROR_RANGE_MM = (0.05, 0.35)
HEAD_RADIUS_MM = 85.0
THICKNESS_RANGE_MM, THICKNESS_COLOURS = (1.0, 3.2), "viridis"


def as_jpeg(figure: Figure, dpi: int = 110) -> bytes:
    """Encode a figure as JPEG, with colour at full resolution so that thin outlines do not turn grey."""
    stream = BytesIO()
    with_plain_text(figure).savefig(
        stream, format="jpeg", dpi=dpi, pil_kwargs={"quality": 88, "subsampling": 0}
    )
    return stream.getvalue()


def pose(scan: Volume, brain: Volume) -> Figure:
    """Draw three slices, labelled with the directions that the scan's coordinates give."""
    figure, made = panels(scan, brain, [[(0, 0.45), (1, 0.5), (2, 0.5)]], margin=0.15)
    figure.set_size_inches(figure.get_size_inches() * 0.6)
    for panel in made:
        panel.label_sides()
    return figure


def mask(head: Brain) -> Figure:
    figure, made = _on_scan(head, THREE_ROWS)
    for panel in made:
        panel.outline(panel.values(head.scan.like(head.mask)), 0.5, PIAL_COLOUR)
    return figure


def uncertainty(head: Brain, doubt: Volume) -> Figure:
    figure, made = _on_scan(head, ONE_ROW, FOOTER)
    for panel in made:
        values = panel.values(doubt).clip(0, 1)
        colours = panel.paint(values, cmap="autumn", vmin=0, vmax=1, alpha=(1.5 * values).clip(0, 0.85))
    colour_bar(figure, colours, "")
    return figure


def bias(head: Brain, field: np.ndarray) -> Figure:
    """Draw the bias field over the scan. `field` has a value for each voxel of the mask."""
    percent = head.scan.scattered(100 * (field / np.median(field) - 1), head.mask)
    reach = max(np.percentile(abs(percent.data[head.mask]), 99), 10)
    figure, made = _on_scan(head, ONE_ROW, FOOTER)
    for panel in made:
        inside = panel.values(head.scan.like(head.mask)) > 0.99
        values = panel.values(percent)
        colours = panel.paint(values, cmap="coolwarm", vmin=-reach, vmax=reach, alpha=0.8 * inside)
    colour_bar(figure, colours, "%%")
    return figure


def t2_alignment(head: Brain, t2: Volume) -> Figure:
    """Draw the outline of the T1w's white matter on the T2w."""
    figure, made = panels(t2, head.scan.like(head.mask), ONE_ROW)
    smooth = head.stripped().smoothed(0.3)
    values = smooth.data[head.mask]
    level = threshold_otsu(values.clip(*np.percentile(values, [25, 98])))
    for panel in made:
        panel.outline(panel.values(smooth), level, WHITE_COLOUR)
    return figure


def template_alignment(head: Brain, in_template: Volume, template: Template) -> Figure:
    figure, made = _on_scan(head, ONE_ROW)
    white = template.prior([Structure.WHITE])
    for panel in made:
        points = in_template.sample(panel.points_mm)
        panel.outline(template.mask.padded().sample(points), 0.5, PIAL_COLOUR)
        panel.outline(white.sample(points), 0.5, WHITE_COLOUR)
    return figure


def damage(head: Brain, centres_mm: Sequence[Sequence[float]]) -> Figure:
    """Outline the damage in three planes through each of some places."""
    figure, made = _through(head, centres_mm)
    _outline_damage(head, made)
    return figure


def least_certain(head: Brain, centres_mm: np.ndarray, white: Sequence[Mesh], pial: Sequence[Mesh]) -> Figure:
    """Draw the surfaces close up around each place, in two planes."""
    figure, made = close_ups(head.scan, head.scan.like(head.mask), centres_mm, CLOSE_UP_MM)
    _cut(made, white, pial)
    return figure


def outlines(head: Brain, white: Sequence[Mesh], pial: Sequence[Mesh]) -> Figure:
    figure, made = _on_scan(head, THREE_ROWS)
    _cut(made, white, pial)
    _outline_damage(head, made)
    return figure


def outlines_on(image: Volume, brain: Volume, white: Sequence[Mesh], pial: Sequence[Mesh]) -> Figure:
    """Draw the surfaces on another image than the scan, whose values may have any sign."""
    figure, made = panels(brain, brain, THREE_ROWS)
    inside = image.sample(brain.points_mm(brain.data > 0)[::20])
    low, high = np.percentile(inside, [0.5, 99.5])
    for panel in made:
        panel.paint(panel.values(image), cmap="gray", vmin=min(low, 0), vmax=max(high, low + 1e-9, 0))
    _cut(made, white, pial)
    return figure


def _through(head: Brain, centres_mm: Sequence[Sequence[float]]) -> tuple[Figure, list[Panel]]:
    points = head.scan.points_mm(head.whole)
    shares = (np.array(centres_mm) - points.min(0)) / np.ptp(points, axis=0)
    return panels(head.scan, head.scan.like(head.whole), [list(enumerate(row)) for row in shares], margin=0)


def _outline_damage(head: Brain, made: Sequence[Panel]) -> None:
    for panel, (kind, colour) in product(made, DAMAGE_COLOURS.items()):
        if head.damage is not None:
            panel.outline(panel.values(head.scan.like(head.damage == kind)), 0.5, colour)


def _cut(made: Sequence[Panel], white: Sequence[Mesh], pial: Sequence[Mesh]) -> None:
    for panel in made:
        for meshes, colour in ((white, WHITE_COLOUR), (pial, PIAL_COLOUR)):
            for mesh in meshes:
                panel.cut(mesh, colour)


def marker_view(head: Volume, centre_mm: np.ndarray) -> Figure:
    """Draw the head's brightest voxels from behind and from above, where a side marker stands out."""
    bounds = np.clip(head.corners_mm(), centre_mm - HEAD_RADIUS_MM, centre_mm + HEAD_RADIUS_MM)
    seen = head.resampled(Volume.box(bounds, 1.0)).data
    figure = Figure((12, 6), facecolor="black")
    figure.subplots_adjust(0, 0, 1, 1, 0.01)
    for axes, axis, view in zip(figure.subplots(1, 2), (1, 2), ("behind", "above"), strict=True):
        axes.imshow(seen.max(axis).T, "gray", origin="lower")
        caption(axes, f"from {view}")
        for side, x in (("L", 0.01), ("R", 0.95)):
            axes.text(x, 0.5, side, color=WHITE_COLOUR, size=20, transform=axes.transAxes)
    return figure


def _on_scan(head: Brain, rows: Sequence[Sequence[Cut]], footer: float = 0) -> tuple[Figure, list[Panel]]:
    return panels(head.scan, head.scan.like(head.whole), rows, footer=footer)
