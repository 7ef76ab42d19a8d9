"""The tables and maps of all animals that count."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from PREEMACS.commands.group_draft import Draft, Picture
from PREEMACS.commands.group_mesh import GroupMesh
from PREEMACS.errors import InputError
from PREEMACS.group.asymmetry import asymmetry_row, left_less_right, side_pairs
from PREEMACS.group.cohort import (
    MEASURES,
    Cohort,
    maps,
    method_caution,
    myelin_gains,
    regional_rows,
    time_unit,
    with_myelin_gain,
)
from PREEMACS.group.participants import Participants
from PREEMACS.group.regional import identity, tidy_rows
from PREEMACS.group.vertexwise import mean_and_sd, per_subject
from PREEMACS.outputs.folder import PAGE
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.space import TEMPLATE
from PREEMACS.report.rendering import rendered
from PREEMACS.report.surface_views import painted, spread
from PREEMACS.surface.tables import Row
from PREEMACS.system.files import write_table, write_text

MIN_LACKING_SHARE = 0.002  # of the cortex. With fewer gaps, the count of animals is not worth a figure.

log = logging.getLogger(__name__)


def write_summary(
    cohort: Cohort,
    table: Participants | None,
    meshes: Sequence[GroupMesh],
    fwhm_mm: float,
    draft: Draft,
    is_subset: bool,
) -> None:
    """Write the tables, the maps on every mesh, and figures on the first."""
    content: dict[str, Any] = {
        "name": "Group results",
        "cohort": cohort,
        "figures": [],
        "is_subset": is_subset,
    }
    content["caution"] = method_caution(cohort.animals)
    rated = cohort.with_measure("rate").animals
    units = {base.name: {"time_unit": time_unit(base)} for base in rated}
    gains = myelin_gains(with_myelin := cohort.with_measure("myelin").animals)
    tables: dict[str, Iterator[Row]] = {
        "morph.tsv": _morph_rows(cohort, table, dict(zip(with_myelin, gains.tolist(), strict=True))),
        "rates.tsv": (row | units[row["participant_id"]] for row in tidy_rows(rated, table)),
        "asymmetry.tsv": (
            identity(one) | asymmetry_row(*pair)
            for one in cohort.animals
            for pair in side_pairs(regional_rows(one))
        ),
        "left_out.tsv": ({"animal": name, "reason": why} for name, why in cohort.left_out.items()),
    }
    content["tables"] = []
    for name, rows in tables.items():
        if first := next(rows, None):
            write_table(draft.folder / name, chain([first], rows))
            content["tables"].append(name)
    for mesh in meshes:
        mesh.write_surfaces(draft.folder)
    for name in ("thickness", "myelin", "rate"):
        if (members := cohort.with_measure(name)).animals:
            try:
                unit = members.unit(name)
            except InputError as error:  # rates in two units
                log.warning(error)
                continue
            for mesh in meshes:
                content["figures"] += _write_measure(members, name, unit, mesh, fwhm_mm, draft, gains)
    write_text(draft.folder / PAGE, rendered("group_results.html", content))


def _morph_rows(cohort: Cohort, table: Participants | None, gains: dict[OutputPaths, float]) -> Iterator[Row]:
    by_identity = {tuple(identity(one).values()): gain for one, gain in gains.items()}
    for row in tidy_rows(cohort.animals, table):
        yield with_myelin_gain(row, by_identity.get((row["participant_id"], row["session_id"]), 1))


def _write_measure(
    members: Cohort, measure: str, unit: str, mesh: GroupMesh, fwhm_mm: float, draft: Draft, gains: np.ndarray
) -> list[Picture]:
    """Write the maps of one measure. On the template, add its figures, and for thickness its asymmetry."""

    def write(name: str, values: np.ndarray, smooth: np.ndarray, known: np.ndarray) -> list[Picture]:
        subjects, width = [one.subject for one in members.animals], f"desc-fwhm{fwhm_mm:g}".replace(".", "p")
        by_name = {animal.name: own for animal, own in zip(members.animals, smooth, strict=True)}
        mesh.write_maps(draft.folder, f"{width}_{name}", by_name)
        for statistic, result in mean_and_sd(*per_subject(subjects, smooth, known)).items():
            mesh.write_maps(draft.folder, f"stat-{statistic}_{width}_{name}", {statistic: result})
        values, known = per_subject(subjects, values, known)
        for statistic, result in ({"count": known.sum(0)} | mean_and_sd(values, known)).items():
            mesh.write_maps(draft.folder, f"stat-{statistic}_{name}", {statistic: result})
        return _write_figures(values, known, name, unit, mesh, draft) if mesh.space == TEMPLATE else []

    values, known = maps(members.animals, measure, mesh.space)
    if measure == "myelin":
        values *= gains[:, None]
    figures = write(measure, values, smooth := mesh.common.smoothed(values, known, fwhm_mm), known)
    if measure == "thickness" and mesh.space == TEMPLATE:
        values, (smooth, known) = left_less_right(values, known)[0], left_less_right(smooth, known)
        figures += write("asymmetry", values, smooth, known)
    return figures


def _write_figures(
    values: np.ndarray, known: np.ndarray, measure: str, unit: str, mesh: GroupMesh, draft: Draft
) -> list[Picture]:
    figures, mask, is_asymmetry = [], mesh.common.mask, measure == "asymmetry"
    views, named = (mesh.views[:2], "thickness, left less right") if is_asymmetry else (mesh.views, measure)
    for needed, (statistic, result) in enumerate(mean_and_sd(values, known).items(), 1):
        if (shown := known.sum(0) >= needed).any():
            is_signed = MEASURES[measure].is_signed and statistic == "mean"
            label = f"{'Mean' if statistic == 'mean' else 'SD of'} {named} ({unit}), n = {len(values)}"
            colours = "RdBu_r" if is_signed else "viridis" if statistic == "mean" else "magma"
            figure = painted(views, result, shown, label, spread(result[shown], is_signed), colours)
            figures.append(draft.write_figure(f"stat-{statistic}_{measure}", figure))
    if not is_asymmetry and (known.sum(0)[mask] < len(values)).mean() > MIN_LACKING_SHARE:
        label, limits = f"Animals with {measure}", (0, len(values))
        figure = painted(mesh.views, known.sum(0), mask, label, limits, "cividis")
        figures.append(draft.write_figure(f"stat-count_{measure}", figure))
    return figures
