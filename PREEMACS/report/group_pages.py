"""The HTML pages of a group's summary and models."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.group.centiles import CENTILES, GrowthChart
from PREEMACS.group.cohort import Cohort, method_caution
from PREEMACS.group.fitting import FittedContrast, FittedModel
from PREEMACS.group.model import Model
from PREEMACS.group.regional import RegionTest
from PREEMACS.outputs.folder import PAGE
from PREEMACS.references.space import CREDITS
from PREEMACS.report.dot_plots import Layout
from PREEMACS.report.group_figures import (
    Picture,
    asymmetry_wording,
    axis_label,
    draw_regions,
    draw_vertices,
    main_atlases,
    shown_views,
)
from PREEMACS.report.rendering import rendered
from PREEMACS.report.surface_views import View, views_of
from PREEMACS.stats import corrections, covariance
from PREEMACS.stats.inference import CLUSTER_FORMING_P
from PREEMACS.stats.missing import least_animals
from PREEMACS.stats.stand_ins import MOST_STAND_INS
from PREEMACS.surface.tables import Row
from PREEMACS.system.files import write_text

CHARTS = "centiles.html"
ALWAYS_LISTED = ("cortex", "lobes")  # the regions of other atlases are listed only if they are significant
MOST_DOTS = 150_000  # for one contrast, or its page would be slow to open


def write_summary_page(
    cohort: Cohort, tables: list[str], pictures: list[Picture], is_subset: bool, folder: Path
) -> None:
    content = {
        "name": "Group results",
        "cohort": cohort,
        "caution": method_caution(cohort.animals),
        "tables": tables,
        "figures": pictures,
        "is_subset": is_subset,
    }
    write_text(folder / PAGE, rendered("group_results.html", content))


def write_model_pages(fitted: FittedModel, folder: Path) -> None:
    """Draw a model's figures, and write its page. A compared animal may also get growth charts."""
    model, design = fitted.model, fitted.model.design
    chart = GrowthChart.of(design) if fitted.centiles else None
    if chart:
        _write_charts(fitted, chart, folder)
    views = shown_views(views_of(fitted.cortex.inflated), model.formula.measure) if model.has_map else []
    findings = [finding for one in fitted.contrasts for finding in one.findings]
    content = {
        "name": model.formula.text if design.case is None else design.contrasts[0].title,
        "model": model,
        "results": [_section(fitted, one, views, folder) for one in fitted.contrasts],
        "cautions": fitted.cautions,
        "atlases": fitted.atlases,
        "axis": axis_label(model),
        "asymmetry": asymmetry_wording(model),
        "credit": CREDITS.get(model.space.name),
        "has_chart": chart is not None,
        "is_harmonized": fitted.harmonized_regions is not None,
        "has_slopes": any(finding.variation.slopes is not None for finding in findings),
        "is_weighted": any(finding.variation.noise_sds is not None for finding in findings),
        "is_skewed": any(finding.is_skewed for finding in findings),
        "least_animals": least_animals(design.adjustment.matrix),
        "forming_p": CLUSTER_FORMING_P,
        "most_stand_ins": MOST_STAND_INS,
        "doubt": covariance.DOUBT,
        "case_doubt": corrections.DOUBT,
    }
    write_text(folder / PAGE, rendered("model.html", content))


def _section(fitted: FittedModel, one: FittedContrast, views: list[View], folder: Path) -> dict[str, Any]:
    """Draw one contrast's figures, and return what the page shows of it."""
    model, contrast, vertices, regions = fitted.model, one.contrast, one.vertices, one.regions
    numbers = [name for name in contrast.variables if not isinstance(model.design.values[name][0], str)]
    return {
        "title": contrast.title,
        "conclusion": one.conclusion,
        "unit": model.unit + "".join(f" per unit of {name}" for name in numbers),
        "smallest": _smallest_effects(model, one),
        "figures": draw_vertices(model, contrast, vertices, views, folder) if vertices else [],
        "clusters": [cluster._asdict() for cluster in vertices.clusters] if vertices else [],
        "plots": draw_regions(model, contrast, regions, folder) if regions else [],
        "regions": _listed_regions(regions) if regions else [],
        **_single_animals(fitted, one),
    }


def _smallest_effects(model: Model, one: FittedContrast) -> dict[str, float]:
    """Return the typical size of the smallest effect that can be found, by the words for its place."""
    smallest = {}
    if one.vertices and (size := one.vertices.smallest_effect()) is not None:
        smallest["at a single vertex"] = size
    rows = [row for row in one.regions.with_p if row["smallest_effect_fwe"]] if one.regions else []
    for atlas in dict.fromkeys(row["atlas"] for row in rows if row["atlas"] in main_atlases(model)):
        sizes = [row["smallest_effect_fwe"] for row in rows if row["atlas"] == atlas]
        smallest[f"in a region of {atlas}"] = float(np.median(sizes))
    return smallest


def _single_animals(fitted: FittedModel, one: FittedContrast) -> dict[str, Any]:
    """Plot each scan's value behind each finding, or in the largest regions if nothing is found."""
    design = fitted.model.design
    at_vertices = one.vertices.scan_means if one.vertices else {}
    rows = one.regions.significant if one.regions else []
    has_findings = bool(at_vertices or rows)
    if one.regions and not has_findings:
        rows = _largest_regions(one.regions)
    layout, most = Layout.of(design, one.contrast), MOST_DOTS // len(design.animals)
    dots = [layout.plot(title, means) for title, means in at_vertices.items()]
    dots += [layout.plot(_title(row), fitted.regional.of_region(row)) for row in rows[:most]]
    return {"dots": dots, "has_findings": has_findings, "unplotted": len(rows[most:])}


def _largest_regions(test: RegionTest) -> list[Row]:
    return [row for row in test.rows if row["atlas"] in ALWAYS_LISTED]


def _listed_regions(test: RegionTest) -> list[Row]:
    """Return the page's table of the significant regions and the largest, without its empty columns."""
    significant = test.significant
    rows = significant + [row for row in _largest_regions(test) if row not in significant]
    listed = [
        {
            "region": _title(row),
            "effect (95% interval)": _with_interval(row["effect"], row["ci95_low"], row["ci95_high"]),
            "in SDs": _with_interval(row["effect_in_sd"], row["ci95_low_in_sd"], row["ci95_high_in_sd"]),
            **{name: row[name] for name in ("t", "F", "df", "p", "p_fwe", "p_fdr", "n")},
        }
        for row in rows
    ]
    filled = {name for row in listed for name in row if row[name] is not None}
    return [{name: row[name] for name in row if name in filled} for row in listed]


def _with_interval(effect: float | None, low: float | None, high: float | None) -> str | float | None:
    return effect if low is None else f"{effect:.3g} ({low:.3g} to {high:.3g})"


def _write_charts(fitted: FittedModel, chart: GrowthChart, folder: Path) -> None:
    design = fitted.model.design
    ages = np.array(design.values[chart.column])
    layout = replace(Layout.of(design, design.contrasts[0]), label=chart.column, along=ages)
    charts: dict[str, list[dict[str, Any]]] = {}
    for row in (row for row in fitted.centiles if row["value"] is not None):
        curves, adjusted = chart.curves(fitted.regional.of_region(row))
        title = _title(row) if row["centile"] is None else f"{_title(row)}: centile {row['centile']:.1f}"
        charts.setdefault(row["atlas"], []).append(layout.plot(title, adjusted, (chart.ages, curves)))
    content = {
        "name": design.contrasts[0].title,
        "axis": axis_label(fitted.model),
        "centiles": CENTILES,
        "opened": ALWAYS_LISTED,
        "charts": charts,
    }
    write_text(folder / CHARTS, rendered(CHARTS, content))


def _title(row: Row) -> str:
    return " ".join(filter(None, [f"{row['atlas']}:", row["name"], row["hemisphere"]]))
