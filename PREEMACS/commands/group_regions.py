"""A model in each region: its tables and plots."""

from dataclasses import replace

import numpy as np

from PREEMACS.commands.group_draft import Draft
from PREEMACS.commands.group_model import Model
from PREEMACS.commands.group_outcome import Outcome
from PREEMACS.group.centiles import CENTILES, GrowthChart, centile_row
from PREEMACS.group.regional import (
    REGION,
    SIZE_COLUMNS,
    RegionalValues,
    identity,
    region_of,
    regional_findings,
)
from PREEMACS.report.region_plot import region_plot
from PREEMACS.report.rendering import rendered
from PREEMACS.stats.inference import ALPHA
from PREEMACS.surface.tables import Row
from PREEMACS.system.files import write_table, write_text

CHARTS = "centiles.html"
ALWAYS_PLOTTED = ("lobes", "aseg")  # other atlases get a figure where they have a finding
ALWAYS_LISTED = ("cortex", "lobes")

MOST_DOTS = 150_000  # for one contrast, or its page would be slow to open


def write_regions(model: Model, outcomes: list[Outcome], cautions: list[str], draft: Draft) -> list[str]:
    """Test the regions, write their files, and add to both lists. Return the atlases that were fitted."""
    regional = RegionalValues.of(model.design, model.formula.measure, model.request.get("Atlases", ()))
    if not (findings := regional_findings(model.design, regional, model.permutations, model.seed)):
        return []
    rows = [row for _, own in findings for row in own]
    write_table(
        draft.folder / "regions.tsv", ({k: row[k] for k in row if k not in SIZE_COLUMNS} for row in rows)
    )
    write_table(
        draft.folder / "effect_sizes.tsv",
        ({k: row[k] for k in ("contrast", *REGION, *SIZE_COLUMNS)} for row in rows),
    )
    for outcome, (finding, own) in zip(outcomes, findings, strict=True):
        outcome.note(finding)
        _add_to(outcome, own, regional, model, draft)
    if model.design.case is not None:
        _write_centiles(rows, regional, model, draft)
    if model.sites is not None:
        cautions += _write_harmonized(regional, model, draft)
    return [*dict.fromkeys(row["atlas"] for row in rows)]


def _add_to(outcome: Outcome, rows: list[Row], regional: RegionalValues, model: Model, draft: Draft) -> None:
    tested = [row for row in rows if row["p"] is not None]
    found = sorted(
        (row for row in tested if min(row["p_fwe"], row["p_fdr"]) <= ALPHA), key=lambda row: row["p"]
    )
    if tested:
        outcome.counts["regions"] = sum(row["p_fwe"] <= ALPHA for row in found)
    outcome.untested["regions"] = len(rows) - len(tested)
    plotted = model.request.get("Atlases", ALWAYS_PLOTTED)
    for atlas in dict.fromkeys(row["atlas"] for row in tested if row["effect"] is not None):
        own = [row for row in tested if row["atlas"] == atlas]
        if atlas in plotted and (sizes := [*filter(None, (row["smallest_effect_fwe"] for row in own))]):
            outcome.smallest[f"in a region of {atlas}"] = float(np.median(sizes))
        if atlas in plotted or any(row["atlas"] == atlas for row in found):
            figure = region_plot(own, f"{model.axis}: {outcome.title}", ALPHA)
            outcome.plots.append(
                draft.write_figure(f"contrast-{outcome.contrast.label}_seg-{atlas}_regions", figure)
            )
    usual = [row for row in rows if row["atlas"] in ALWAYS_LISTED]
    listed = [_listed(row) for row in (*found, *(row for row in usual if row not in found))]
    filled = {name for row in listed for name in row if row[name] is not None}
    outcome.regions = [{name: row[name] for name in row if name in filled} for row in listed]
    outcome.has_findings |= bool(found)
    drawn, layout = (found if outcome.has_findings else usual), model.layout(outcome.contrast)
    outcome.unplotted += max(len(drawn) - (most := MOST_DOTS // len(model.design.animals)), 0)
    outcome.dots += [layout.plot(_title(row), regional.of_region(row)) for row in drawn[:most]]


def _listed(row: Row) -> Row:
    def with_interval(effect: str, ending: str) -> str | float | None:
        low, high = row[f"ci95_low{ending}"], row[f"ci95_high{ending}"]
        return row[effect] if low is None else f"{row[effect]:.3g} ({low:.3g} to {high:.3g})"

    sizes = {
        "effect (95% interval)": with_interval("effect", ""),
        "in SDs": with_interval("effect_in_sd", "_in_sd"),
    }
    return (
        {"region": _title(row)}
        | sizes
        | {key: row[key] for key in ("t", "F", "df", "p", "p_fwe", "p_fdr", "n")}
    )


def _write_centiles(rows: list[Row], regional: RegionalValues, model: Model, draft: Draft) -> None:
    design = model.design
    centiles = [centile_row(row, regional.of_region(row)[design.case]) for row in rows]
    fitted = set(map(region_of, rows))
    lacking = (dict(zip(REGION, region, strict=True)) for region in regional.regions if region not in fitted)
    write_table(
        draft.folder / "centiles.tsv", [*centiles, *(dict.fromkeys(centiles[0]) | row for row in lacking)]
    )
    if not (chart := GrowthChart.of(design)):
        return
    layout = replace(
        model.layout(design.contrasts[0]), label=chart.column, along=np.array(design.values[chart.column])
    )
    charts: dict[str, list[object]] = {}
    for row in centiles:
        curves, adjusted = chart.curves(regional.of_region(row))
        place = "" if row["centile"] is None else f": centile {row['centile']:.1f}"
        charts.setdefault(row["atlas"], []).append(
            layout.plot(_title(row) + place, adjusted, (chart.ages, curves))
        )
    content = {
        "name": design.contrasts[0].title,
        "axis": model.axis,
        "centiles": CENTILES,
        "opened": ALWAYS_LISTED,
    }
    write_text(draft.folder / CHARTS, rendered(CHARTS, content | {"charts": charts}))


def _write_harmonized(regional: RegionalValues, model: Model, draft: Draft) -> list[str]:
    """Write the table, and return a caution if it lacks much."""
    assert model.sites is not None
    adjusted = model.harmonized(regional.values, np.isfinite(regional.values))
    rows = (
        identity(scan)
        | {"site": site if isinstance(site, str) else f"{site:g}", **dict(zip(REGION, region, strict=True))}
        | {"original": before, "harmonized": None if np.isnan(after) else after}
        for scan, site, *own in zip(
            model.design.animals, model.sites.tolist(), regional.values, adjusted, strict=True
        )
        for region, before, after in zip(regional.regions, *own, strict=True)
        if np.isfinite(before)
    )
    write_table(draft.folder / "harmonized.tsv", rows)
    is_lacking = 2 * np.isfinite(adjusted).sum() < np.isfinite(regional.values).sum()
    return ["Most values could not be harmonized, as a site has too few of them."] if is_lacking else []


def _title(row: Row) -> str:
    return " ".join(filter(None, [f"{row['atlas']}:", row["name"], row["hemisphere"]]))
