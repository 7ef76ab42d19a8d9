"""`preemacs group`: who counts, and which summaries and models are written."""

import logging
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.template import Template
from PREEMACS.commands.group_draft import Draft
from PREEMACS.commands.group_mesh import GroupMesh
from PREEMACS.commands.group_model import RECORD, Model
from PREEMACS.commands.group_results import write_model
from PREEMACS.commands.group_summary import write_summary
from PREEMACS.errors import InputError
from PREEMACS.formats.user_tables import plain_name
from PREEMACS.group.atlases import chosen_atlases
from PREEMACS.group.cohort import MEASURES, Cohort, method_caution, scans_of
from PREEMACS.group.contrasts import label_of
from PREEMACS.group.design import USUAL, Choices, Design
from PREEMACS.group.formula import RANDOM_TERM, Formula
from PREEMACS.group.freshness import resting_on
from PREEMACS.group.participants import Participants
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import describe_dataset, started_animals
from PREEMACS.outputs.folder import PAGE, ResultFolder
from PREEMACS.outputs.layout import OutputPaths, bids_label
from PREEMACS.outputs.state import with_folder
from PREEMACS.references.space import TEMPLATE, Space, named_spaces
from PREEMACS.references.store import SpaceStore
from PREEMACS.system.files import check_writable, digest_of, read_json_or_nothing
from PREEMACS.workflow.overview import write_overview

MAX_LABEL_LENGTH = 40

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
    compare: str | None = None,
    equal_variance: bool = False,
    site: str | None = None,
    side: str | None = None,
    atlases: Sequence[str] | None = None,
) -> list[str]:
    """Write the group's tables and maps, and the model if there is a formula. Return the lines to print."""
    check_writable(out)
    spaces, choices = (
        _spaces(output_spaces),
        Choices(compare, equal_variance, side and plain_name(side.lower())),
    )
    parsed = _formula(formula, site, choices, spaces)
    migrate(out)
    overview, store = write_overview(out), SpaceStore(out)
    store.stock([*store.chosen, *spaces], spaces_dir)
    template, everyone = Template.used_in(out), started_animals(out)
    cohort = Cohort.of(chosen := _chosen(everyone, subjects, sessions), ignore_gate)
    atlases = chosen_atlases(atlases, cohort.animals) if atlases and cohort.animals else []
    if not parsed and (mixed := method_caution(cohort.animals)):  # a model is adjusted for them
        log.warning(mixed)
    table = Participants.read(participants, everyone) if participants else None
    models, cautions = [], []
    if parsed:
        request = {
            "Formula": "".join(parsed.text.lower().split()),
            "FWHMmm": fwhm_mm,
            "Table": participants and participants.name,
            "Subjects": sorted(subjects),
            "Sessions": sorted(sessions),
        }
        options = {
            "Compare": compare,
            "EqualVariance": equal_variance,
            "Side": choices.side,
            "Atlases": atlases,
        }
        request |= {key: value for key, value in options.items() if value}
        design = Design.of(parsed, table, cohort.with_measure(parsed.measure), choices)
        unit = Cohort(design.animals, {}).unit(parsed.measure)
        settings = parsed, design, unit, fwhm_mm, permutations, seed
        for space in spaces if MEASURES[parsed.measure].has_map else [TEMPLATE]:
            own = request | ({"Space": str(space)} if space.is_standard else {})
            named = name and name + _label_of(space) * (len(spaces) > 1)
            label = bids_label(named or free_label(out / "group", parsed, own), "model")
            models.append(Model(*settings, label, own, space))
        lone = f"A {parsed.site} has only one scan, so no harmonized values are written."
        for caution in design.cautions + [lone] * bool(parsed.site and models[0].sites is None):
            log.warning(caution)
            cautions.append(caution)
    left_out = models[0].design.left_out if models else cohort.left_out
    lines = [f"Left out: {animal}. {with_folder(why, out)}" for animal, why in left_out.items()]
    if table and table.strangers:
        lines.append(f"In {table.path.name} but not in {out}: {', '.join(table.strangers)}.")
    lines.append(f"Report: {overview}")
    is_subset = chosen != everyone
    folder = out / "group" / (_subset_name(subjects, sessions) if is_subset else "")
    if not cohort.animals and not (folder / PAGE).exists():
        return lines
    describe_dataset(out)
    ours = GroupMesh.of(template)
    meshes = {space: ours.in_space(space, out) for space in dict.fromkeys([TEMPLATE, *store.chosen, *spaces])}
    # What each rests on is noted first, since another command may redo an animal meanwhile.
    entry = resting_on([*cohort.animals, *cohort.with_measure("rate").animals])
    used = [
        resting_on([*m.design.animals, *(s for a in m.design.animals for s in scans_of(a))]) for m in models
    ]
    with ResultFolder(out, folder).replacing(entry) as draft:
        log.debug("Tables and maps of %d scans", len(cohort.animals), extra={"running": True})
        write_summary(cohort, table, [*meshes.values()], fwhm_mm, Draft(draft), is_subset)
    lines.append(f"Tables and maps: {folder / PAGE}")
    for model, entry in zip(models, used, strict=True):
        with ResultFolder(out, folder := out / "group" / f"model-{model.label}").replacing(
            entry=entry
        ) as draft:
            lines += write_model(model, meshes[model.space], cautions, Draft(draft))
        lines.append(f"Model: {folder / PAGE}")
    return lines


def _subset_name(subjects: Sequence[str], sessions: Sequence[str]) -> str:
    """Name the folder with the summary of some animals, which never replaces that of the whole study."""
    parts = [  # + parts the labels, so one within a label becomes -
        f"{entity}-{'+'.join(sorted({bids_label(label, entity).replace('+', '-') for label in given}))}"
        for entity, given in (("sub", subjects), ("ses", sessions))
        if given
    ]
    label = "_".join(parts)
    return f"subset_{label if len(label) <= MAX_LABEL_LENGTH else digest_of(label)[:8]}"


def _formula(text: str | None, site: str | None, choices: Choices, spaces: Sequence[Space]) -> Formula | None:
    if text is None and choices.case is None:
        if site or choices != USUAL:
            raise InputError("--site, --side and --equal-variance belong to a model: give its --formula.")
        return None
    formula = Formula.parsed("thickness ~ 1" if text is None else text, site, choices.case is not None)
    if choices.side and formula.measure != "asymmetry":
        raise InputError(
            '--side turns an asymmetry round: give it with a formula such as "asymmetry ~ group".'
        )
    if formula.measure == "asymmetry" and [*spaces] != [TEMPLATE]:
        raise InputError("Asymmetry is tested on the template's symmetric mesh: leave out --output-spaces.")
    return formula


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
    words = [f"compare {request['Compare']}"] if "Compare" in request else []
    words += [
        re.sub("[*:]", " by ", RANDOM_TERM.sub("slopes" if formula.has_slopes else "repeated", formula.text))
    ]
    words += ["equal variance"] * ("EqualVariance" in request) + [f"ses {one}" for one in request["Sessions"]]
    words += request.get("Atlases", [])
    start = label_of(" ".join([*words, f"fwhm {request['FWHMmm']:g}"]))
    start += _label_of(Space.named(request["Space"])) if "Space" in request else ""
    labels = (f"{start}v{n}" if n > 1 else start for n in count(1))
    return next(
        label
        for label in labels
        if read_json_or_nothing(group / f"model-{label}" / RECORD).get("Request", request) == request
    )
