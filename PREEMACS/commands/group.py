"""`preemacs group`: who counts, and the tables and maps of them all."""

import logging
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.template import Template
from PREEMACS.commands.group_model import RECORD, Model
from PREEMACS.commands.result_folder import Draft, Picture, replacing
from PREEMACS.errors import InputError
from PREEMACS.group.cohort import MEASURES, Cohort, maps, method_caution, time_unit
from PREEMACS.group.design import Design, label_of
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.group.regional import tidy_rows
from PREEMACS.group.vertexwise import CommonCortex, mean_and_sd, per_subject
from PREEMACS.io.dataset import describe_dataset, started_animals
from PREEMACS.io.files import check_writable, read_json_or_nothing, write_table, write_text
from PREEMACS.io.gifti import write_mesh
from PREEMACS.io.layout import OutputPaths, bids_label
from PREEMACS.mesh.inflation import inflate
from PREEMACS.report.rendering import rendered
from PREEMACS.report.surface_views import View, painted, spread, views_of
from PREEMACS.workflow.overview import write_overview

PAGE = "index.html"
MIN_LACKING_SHARE = 0.002  # of the cortex. With fewer gaps, the count of animals is not worth a figure.

log = logging.getLogger(__name__)


def run_group(
    out: Path,
    *,
    subjects: Sequence[str],
    sessions: Sequence[str],
    ignore_gate: bool,
    participants: Path | None,
    formula: str | None,
    fwhm_mm: float,
    permutations: int,
    seed: int,
    name: str | None,
) -> list[str]:
    """Write the group's tables and maps, and the model if there is a formula. Return the lines to print."""
    check_writable(out)
    parsed, overview = Formula.parsed(formula) if formula is not None else None, write_overview(out)
    template, everyone = Template.used_in(out), started_animals(out)
    cohort = Cohort.of(_chosen(everyone, subjects, sessions), ignore_gate).of_one_template(template)
    if mixed := method_caution(cohort.animals):
        log.warning(mixed)
    table = Participants.read(participants, everyone) if participants else None
    model = None
    if parsed:
        request = {
            "Formula": "".join(parsed.text.lower().split()),
            "FWHMmm": fwhm_mm,
            "Table": participants and participants.name,
            "Subjects": sorted(subjects),
            "Sessions": sorted(sessions),
        }
        label = bids_label(name or free_label(out / "group", parsed, request), "model")
        design = Design.of(parsed, table, cohort.with_measure(parsed.measure))
        unit = Cohort(design.animals, {}).unit(parsed.measure)
        model = Model(parsed, design, unit, fwhm_mm, permutations, seed, label, request)
        for caution in design.cautions:
            log.warning(caution)
    left_out = model.design.left_out if model else cohort.left_out
    lines = [f"Left out: {animal}. {why}" for animal, why in left_out.items()]
    if table and table.strangers:
        lines.append(f"In {table.path.name} but not in {out}: {', '.join(table.strangers)}.")
    lines.append(f"Report: {overview}")
    if not cohort.animals and (subjects or sessions or not (out / "group").exists()):
        return lines  # earlier results are outdated only if no animal of the whole folder counts
    describe_dataset(out)
    common = CommonCortex.of(template)
    with replacing(out / "group") as draft:
        log.debug("Tables and maps of %d scans", len(cohort.animals), extra={"running": True})
        views = _write_surfaces(common, draft)
        _write_summary(cohort, table, common, views, fwhm_mm, draft)
    lines.append(f"Tables and maps: {out / 'group' / PAGE}")
    if model:
        with replacing(folder := out / "group" / f"model-{model.label}") as draft:
            content = model.write(common, views, draft)
            write_text(draft.folder / PAGE, rendered("model.html", content | {"caution": mixed}))
        lines += [*(result["summary"] for result in content["results"]), f"Model: {folder / PAGE}"]
    return lines


def _chosen(
    animals: list[OutputPaths], subjects: Sequence[str], sessions: Sequence[str]
) -> list[OutputPaths]:
    for entity, given in (("sub", subjects), ("ses", sessions)):
        wanted = {f"{entity}-{bids_label(label, entity)}" for label in given}
        if missing := wanted - {part for animal in animals for part in animal.entities}:
            raise InputError(
                f"{animals[0].out} has no {min(missing)} among the chosen animals: check the label."
            )
        animals = [animal for animal in animals if not wanted or wanted & set(animal.entities)]
    return animals


def free_label(group: Path, formula: Formula, request: dict[str, Any]) -> str:
    """Make a model's label from its formula, with a number if another model has that name."""
    words = [re.sub("[*:]", " by ", formula.text), *(f"ses {label}" for label in request["Sessions"])]
    start = label_of(" ".join([*words, f"fwhm {request['FWHMmm']:g}"]))
    labels = (f"{start}v{n}" if n > 1 else start for n in count(1))
    return next(
        label
        for label in labels
        if read_json_or_nothing(group / f"model-{label}" / RECORD).get("Request", request) == request
    )


def _write_surfaces(common: CommonCortex, draft: Draft) -> list[View]:
    left = inflate(common.halves["L"])[0]
    inflated = {"L": left, "R": left.mirrored()}
    for kind, meshes in (("midthickness", common.halves), ("inflated", inflated)):
        for side, mesh in meshes.items():
            write_mesh(draft.folder / f"hemi-{side}_space-PREEMACS_den-41k_{kind}.surf.gii", mesh, side, kind)
    return views_of(inflated)


def _write_summary(
    cohort: Cohort,
    table: Participants | None,
    common: CommonCortex,
    views: list[View],
    fwhm_mm: float,
    draft: Draft,
) -> None:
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
    for name in (name for name, measure in MEASURES.items() if measure.has_map):
        members = cohort.with_measure(name)
        try:
            content["figures"] += (
                _write_maps(members, name, common, views, fwhm_mm, draft) if members.animals else []
            )
        except InputError as error:  # rates in two units
            log.warning(error)
    write_text(draft.folder / PAGE, rendered("group_results.html", content))


def _write_maps(
    members: Cohort, measure: str, common: CommonCortex, views: list[View], fwhm_mm: float, draft: Draft
) -> list[Picture]:
    unit, (values, known) = members.unit(measure), maps(members.animals, measure)
    subjects, figures = [animal.subject for animal in members.animals], []
    smooth, width = common.smoothed(values, known, fwhm_mm), f"desc-fwhm{fwhm_mm:g}".replace(".", "p")
    draft.write_maps(
        f"{width}_{measure}", {a.name: own for a, own in zip(members.animals, smooth, strict=True)}
    )
    for statistic, result in mean_and_sd(*per_subject(subjects, smooth, known)).items():
        draft.write_maps(f"stat-{statistic}_{width}_{measure}", {statistic: result})
    values, known = per_subject(subjects, values * known, known)
    draft.write_maps(f"stat-count_{measure}", {"count": known.sum(0)})
    for needed, (statistic, result) in enumerate(mean_and_sd(values, known).items(), 1):
        draft.write_maps(f"stat-{statistic}_{measure}", {statistic: result})
        if (shown := known.sum(0) >= needed).any():
            is_signed = (measure, statistic) == ("rate", "mean")
            label = f"{'Mean' if statistic == 'mean' else 'SD of'} {measure} ({unit}), n = {len(values)}"
            colours = "RdBu_r" if is_signed else "viridis" if statistic == "mean" else "magma"
            figure = painted(views, result, shown, label, spread(result[shown], is_signed), colours)
            figures.append(draft.write_figure(f"stat-{statistic}_{measure}", figure))
    if (known.sum(0)[common.mask] < len(values)).mean() > MIN_LACKING_SHARE:
        label, limits = f"Animals with {measure}", (0, len(values))
        figure = painted(views, known.sum(0), common.mask, label, limits, "cividis")
        figures.append(draft.write_figure(f"stat-count_{measure}", figure))
    return figures
