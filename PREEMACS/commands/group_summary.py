"""The tables and maps of all animals that count."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from PREEMACS.commands.group_mesh import GroupMesh
from PREEMACS.commands.result_folder import Draft, Picture
from PREEMACS.errors import InputError
from PREEMACS.group.cohort import MEASURES, Cohort, maps, method_caution, time_unit
from PREEMACS.group.participants import Participants
from PREEMACS.group.regional import tidy_rows
from PREEMACS.group.vertexwise import mean_and_sd, per_subject
from PREEMACS.io.files import write_table, write_text
from PREEMACS.report.rendering import rendered
from PREEMACS.report.surface_views import painted, spread

PAGE = "index.html"
MIN_LACKING_SHARE = 0.002  # of the cortex. With fewer gaps, the count of animals is not worth a figure.

log = logging.getLogger(__name__)


def write_summary(
    cohort: Cohort, table: Participants | None, meshes: Sequence[GroupMesh], fwhm_mm: float, draft: Draft
) -> None:
    """Write the tables, the maps on every mesh, and figures on the first."""
    content: dict[str, Any] = {"name": "Group results", "cohort": cohort, "figures": []}
    content["caution"] = method_caution(cohort.animals)
    rated = cohort.with_measure("rate").animals
    units = {base.name: {"time_unit": time_unit(base)} for base in rated}
    content["tables"] = tables = {
        "morph.tsv": tidy_rows(cohort.animals, table),
        "rates.tsv": [row | units[row["participant_id"]] for row in tidy_rows(rated, table)],
        "left_out.tsv": [{"animal": name, "reason": why} for name, why in cohort.left_out.items()],
    }
    for name, rows in tables.items():
        if rows:
            write_table(draft.folder / name, rows)
    for mesh in meshes:
        mesh.write_surfaces(draft.folder)
    for name, measure in MEASURES.items():
        if measure.has_map and (members := cohort.with_measure(name)).animals:
            try:
                unit = members.unit(name)
            except InputError as error:  # rates in two units
                log.warning(error)
                continue
            (values, known), *_ = (_write_maps(members, name, mesh, fwhm_mm, draft) for mesh in meshes)
            content["figures"] += _write_figures(values, known, name, unit, meshes[0], draft)
    write_text(draft.folder / PAGE, rendered("group_results.html", content))


def _write_maps(
    members: Cohort, measure: str, mesh: GroupMesh, fwhm_mm: float, draft: Draft
) -> tuple[np.ndarray, np.ndarray]:
    """Write the maps of one measure, and return each subject's values and where they are known."""
    (values, known), subjects = (
        maps(members.animals, measure, mesh.space),
        [a.subject for a in members.animals],
    )
    smooth, width = mesh.common.smoothed(values, known, fwhm_mm), f"desc-fwhm{fwhm_mm:g}".replace(".", "p")
    by_name = {animal.name: own for animal, own in zip(members.animals, smooth, strict=True)}
    mesh.write_maps(draft.folder, f"{width}_{measure}", by_name)
    for statistic, result in mean_and_sd(*per_subject(subjects, smooth, known)).items():
        mesh.write_maps(draft.folder, f"stat-{statistic}_{width}_{measure}", {statistic: result})
    values, known = per_subject(subjects, values * known, known)
    for statistic, result in ({"count": known.sum(0)} | mean_and_sd(values, known)).items():
        mesh.write_maps(draft.folder, f"stat-{statistic}_{measure}", {statistic: result})
    return values, known


def _write_figures(
    values: np.ndarray, known: np.ndarray, measure: str, unit: str, mesh: GroupMesh, draft: Draft
) -> list[Picture]:
    figures, mask = [], mesh.common.mask
    for needed, (statistic, result) in enumerate(mean_and_sd(values, known).items(), 1):
        if (shown := known.sum(0) >= needed).any():
            is_signed = (measure, statistic) == ("rate", "mean")
            label = f"{'Mean' if statistic == 'mean' else 'SD of'} {measure} ({unit}), n = {len(values)}"
            colours = "RdBu_r" if is_signed else "viridis" if statistic == "mean" else "magma"
            figure = painted(mesh.views, result, shown, label, spread(result[shown], is_signed), colours)
            figures.append(draft.write_figure(f"stat-{statistic}_{measure}", figure))
    if (known.sum(0)[mask] < len(values)).mean() > MIN_LACKING_SHARE:
        label, limits = f"Animals with {measure}", (0, len(values))
        figure = painted(mesh.views, known.sum(0), mask, label, limits, "cividis")
        figures.append(draft.write_figure(f"stat-count_{measure}", figure))
    return figures
