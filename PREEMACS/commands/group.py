"""`preemacs group`: who counts, and which summaries and models are written."""

import logging
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.template import Template
from PREEMACS.commands.group_mesh import GroupMesh
from PREEMACS.commands.group_model import RECORD, Model
from PREEMACS.commands.group_summary import PAGE, write_summary
from PREEMACS.commands.result_folder import replacing
from PREEMACS.errors import InputError
from PREEMACS.group.cohort import MEASURES, Cohort, method_caution
from PREEMACS.group.design import Design, label_of
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.io.dataset import describe_dataset, started_animals
from PREEMACS.io.files import check_writable, read_json_or_nothing, write_text
from PREEMACS.io.layout import OutputPaths, bids_label
from PREEMACS.report.rendering import rendered
from PREEMACS.spaces.space import TEMPLATE, Space, named_spaces
from PREEMACS.spaces.store import SpaceStore
from PREEMACS.workflow.overview import write_overview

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
    output_spaces: Sequence[str] | None = None,
    spaces_dir: Path | None = None,
) -> list[str]:
    """Write the group's tables and maps, and the model if there is a formula. Return the lines to print."""
    check_writable(out)
    parsed, spaces = Formula.parsed(formula) if formula is not None else None, _spaces(output_spaces)
    overview, store = write_overview(out), SpaceStore(out)
    store.stock([*store.chosen, *spaces], spaces_dir)
    template, everyone = Template.used_in(out), started_animals(out)
    cohort = Cohort.of(_chosen(everyone, subjects, sessions), ignore_gate).of_one_template(template)
    if mixed := method_caution(cohort.animals):
        log.warning(mixed)
    table = Participants.read(participants, everyone) if participants else None
    models = []
    if parsed:
        request = {
            "Formula": "".join(parsed.text.lower().split()),
            "FWHMmm": fwhm_mm,
            "Table": participants and participants.name,
            "Subjects": sorted(subjects),
            "Sessions": sorted(sessions),
        }
        design = Design.of(parsed, table, cohort.with_measure(parsed.measure))
        settings = (
            parsed,
            design,
            Cohort(design.animals, {}).unit(parsed.measure),
            fwhm_mm,
            permutations,
            seed,
        )
        for space in spaces if MEASURES[parsed.measure].has_map else [TEMPLATE]:
            own = request | ({"Space": str(space)} if space.is_standard else {})
            named = name and name + _label_of(space) * (len(spaces) > 1)
            label = bids_label(named or free_label(out / "group", parsed, own), "model")
            models.append(Model(*settings, label, own, space))
        for caution in design.cautions:
            log.warning(caution)
    left_out = models[0].design.left_out if models else cohort.left_out
    lines = [f"Left out: {animal}. {why}" for animal, why in left_out.items()]
    if table and table.strangers:
        lines.append(f"In {table.path.name} but not in {out}: {', '.join(table.strangers)}.")
    lines.append(f"Report: {overview}")
    if not cohort.animals and (subjects or sessions or not (out / "group").exists()):
        return lines  # earlier results are outdated only if no animal of the whole folder counts
    describe_dataset(out)
    ours = GroupMesh.of(template)
    meshes = {space: ours.in_space(space, out) for space in dict.fromkeys([TEMPLATE, *store.chosen, *spaces])}
    with replacing(out / "group") as draft:
        log.debug("Tables and maps of %d scans", len(cohort.animals), extra={"running": True})
        write_summary(cohort, table, [*meshes.values()], fwhm_mm, draft)
    lines.append(f"Tables and maps: {out / 'group' / PAGE}")
    for model in models:
        with replacing(folder := out / "group" / f"model-{model.label}") as draft:
            content = model.write(meshes[model.space], draft)
            write_text(draft.folder / PAGE, rendered("model.html", content | {"caution": mixed}))
        lines += [*(result["summary"] for result in content["results"]), f"Model: {folder / PAGE}"]
    return lines


def _spaces(given: Sequence[str] | None) -> tuple[Space, ...]:
    spaces = named_spaces(given)
    if any(space != TEMPLATE and not space.is_standard for space in spaces):
        raise InputError(f"A group is not tested on the template's finest mesh: use {TEMPLATE}.")
    return spaces or (TEMPLATE,)


def _label_of(space: Space) -> str:
    return str(space).replace(":den-", "den")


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
    start += _label_of(Space.named(request["Space"])) if "Space" in request else ""
    labels = (f"{start}v{n}" if n > 1 else start for n in count(1))
    return next(
        label
        for label in labels
        if read_json_or_nothing(group / f"model-{label}" / RECORD).get("Request", request) == request
    )
