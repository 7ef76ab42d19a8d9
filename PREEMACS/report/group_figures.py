"""The figures of a group's summary and models, each saved as a PDF and a PNG."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from PREEMACS.group.cohort import MEASURES
from PREEMACS.group.contrasts import Contrast
from PREEMACS.group.model import Model
from PREEMACS.group.regional import RegionTest
from PREEMACS.group.summary import MeasureMaps
from PREEMACS.group.vertexwise import VertexTest
from PREEMACS.references.space import TEMPLATE
from PREEMACS.report.plain_text import with_plain_text
from PREEMACS.report.region_plot import region_plot
from PREEMACS.report.rendering import embedded
from PREEMACS.report.surface_views import View, painted, spread, views_of
from PREEMACS.stats.inference import ALPHA

PRINT_DPI = 400
MIN_LACKING_SHARE = 0.002  # of the cortex. With fewer gaps, the count of animals is not worth a figure.
CORRECTIONS = {"pcluster": "cluster-wise FWE", "pfwe": "vertex-wise FWE", "pfdr": "FDR"}
ALWAYS_PLOTTED = ("lobes", "aseg")  # other atlases get a figure only where they have a finding


class Picture(NamedTuple):
    """A saved figure, as a page shows it."""

    name: str  # of its files, without the extension
    source: str  # its PNG, as a data URL


def save_figure(figure: Figure, folder: Path, name: str) -> Picture:
    """Save a figure as a PDF whose text can be edited, and as a PNG."""
    pdf, png = folder / f"{name}.pdf", folder / f"{name}.png"
    with rc_context({"pdf.fonttype": 42}):
        with_plain_text(figure).savefig(pdf, dpi=PRINT_DPI, metadata={"CreationDate": None})
    figure.savefig(png, dpi=PRINT_DPI)
    return Picture(name, embedded(png.read_bytes()))


def draw_measure(maps: MeasureMaps, folder: Path) -> list[Picture]:
    """Draw a measure's mean and SD on the template, and its count of animals if that varies."""
    if maps.cortex.space != TEMPLATE:
        return []
    measure, means, mask = maps.measure, maps.unsmoothed, maps.cortex.mask
    views = shown_views(views_of(maps.cortex.inflated), measure)
    named = "thickness, left less right" if measure == "asymmetry" else measure
    label = f"{named} ({maps.unit}), n = {means.animal_count}"
    figures = {}
    if (has_mean := means.count >= 1).any():
        is_signed = MEASURES[measure].is_signed
        limits, colours = spread(means.mean[has_mean], is_signed), "RdBu_r" if is_signed else "viridis"
        figures["mean"] = painted(views, means.mean, has_mean, f"Mean {label}", limits, colours)
    if (has_sd := means.count >= 2).any():
        figures["sd"] = painted(
            views, means.sd, has_sd, f"SD of {label}", spread(means.sd[has_sd], False), "magma"
        )
    if measure != "asymmetry" and (means.count[mask] < means.animal_count).mean() > MIN_LACKING_SHARE:
        limits = 0, means.animal_count
        figures["count"] = painted(views, means.count, mask, f"Animals with {measure}", limits, "cividis")
    return [save_figure(figure, folder, f"stat-{name}_{measure}") for name, figure in figures.items()]


def draw_vertices(
    model: Model, contrast: Contrast, test: VertexTest, views: list[View], folder: Path
) -> list[Picture]:
    """Draw a contrast's effect with its clusters outlined, and again for other corrections with findings."""
    maps, is_signed = test.maps, test.finding.effect is not None
    if is_signed:
        shown, label, colours = maps["effect"], f"{axis_label(model)}: {contrast.title}", "RdBu_r"
    else:
        shown, label, colours = np.nan_to_num(maps["F"]), f"F of {contrast.title}", "YlOrRd"
    limits, pictures = spread(shown[test.tested], is_signed), []
    for name, correction in CORRECTIONS.items():
        passed = maps[name] <= ALPHA
        if passed.any() or name == "pcluster":
            note = f"Outlined: p ≤ {ALPHA}, {correction}" if test.has_p.any() else "Not tested"
            figure = painted(views, shown, test.tested, f"{label}. {note}", limits, colours, passed)
            pictures.append(save_figure(figure, folder, f"contrast-{contrast.label}_desc-{name}_surface"))
    return pictures


def draw_regions(model: Model, contrast: Contrast, test: RegionTest, folder: Path) -> list[Picture]:
    """Plot a contrast's effects in the main atlases, and in any other that has a finding."""
    wanted = {*main_atlases(model), *(row["atlas"] for row in test.significant)}
    rows = [row for row in test.with_p if row["effect"] is not None and row["atlas"] in wanted]
    label, pictures = f"{axis_label(model)}: {contrast.title}", []
    for atlas in dict.fromkeys(row["atlas"] for row in rows):
        figure = region_plot([row for row in rows if row["atlas"] == atlas], label, ALPHA)
        pictures.append(save_figure(figure, folder, f"contrast-{contrast.label}_seg-{atlas}_regions"))
    return pictures


def shown_views(views: list[View], measure: str) -> list[View]:
    """Return the views that a measure is drawn on. The left hemisphere holds an asymmetry."""
    return views[:2] if measure == "asymmetry" else views


def main_atlases(model: Model) -> list[str]:
    """Return the atlases that a model's page shows even if nothing is found in them."""
    return model.atlases or list(ALWAYS_PLOTTED)


def asymmetry_wording(model: Model) -> str:
    return "of the treated side less the other" if model.design.side else "of the left less the right"


def axis_label(model: Model) -> str:
    measure = model.formula.measure
    named = f"thickness {asymmetry_wording(model)}" if measure == "asymmetry" else measure
    return f"{named.capitalize()} ({model.unit})"
