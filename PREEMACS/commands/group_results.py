"""Fitting a model, and writing its folder and page."""

import logging

from PREEMACS.commands.group_draft import Draft
from PREEMACS.commands.group_mesh import GroupMesh
from PREEMACS.commands.group_model import Model
from PREEMACS.commands.group_outcome import Outcome
from PREEMACS.commands.group_regions import CHARTS, write_regions
from PREEMACS.commands.group_vertices import write_vertices
from PREEMACS.errors import InputError
from PREEMACS.group.cohort import MEASURES
from PREEMACS.group.contrasts import Contrast
from PREEMACS.outputs.folder import PAGE
from PREEMACS.references.space import CREDITS
from PREEMACS.report.rendering import rendered
from PREEMACS.stats import corrections, covariance
from PREEMACS.stats.inference import CLUSTER_FORMING_P
from PREEMACS.stats.missing import least_animals
from PREEMACS.stats.stand_ins import MOST_STAND_INS
from PREEMACS.system.files import write_text

log = logging.getLogger(__name__)


def write_model(model: Model, mesh: GroupMesh, cautions: list[str], draft: Draft) -> list[str]:
    """Fit the model, write its files, and return a line about each contrast. The fit may add cautions."""
    added: list[str] = []
    design, has_map = model.design, MEASURES[model.formula.measure].has_map
    outcomes = [
        Outcome(one, _unit(model, one), design.adjustment.untold.get(one.title)) for one in design.contrasts
    ]
    if has_map:
        write_vertices(model, mesh, outcomes, draft)
    if not (atlases := write_regions(model, outcomes, added, draft)) and not has_map:
        remedy = f"run `preemacs surface` on {design.animals[0].out}"
        remedy = "choose another --atlas" if "Atlases" in model.request else remedy
        raise InputError(f"Too few animals have their {model.formula.measure}: {remedy}.")
    for caution in added:
        log.warning(caution)
    cautions = cautions + added
    model.write_record(cautions, atlases, draft)
    content = {
        "name": outcomes[0].title if design.case is not None else model.formula.text,
        "model": model,
        "results": outcomes,
        "cautions": cautions,
        "least_animals": least_animals(design.adjustment.matrix),
        "credit": CREDITS.get(model.space.name),
        "forming_p": CLUSTER_FORMING_P,
        "most_stand_ins": MOST_STAND_INS,
        "doubt": covariance.DOUBT,
        "case_doubt": corrections.DOUBT,
        "has_map": has_map,
        "has_chart": (draft.folder / CHARTS).exists(),
        "atlases": atlases,
        "allowances": set().union(*(outcome.allowances for outcome in outcomes)),
        "is_harmonized": atlases and model.sites is not None,
    }
    write_text(draft.folder / PAGE, rendered("model.html", content))
    return [outcome.summary for outcome in outcomes]


def _unit(model: Model, contrast: Contrast) -> str:
    numbers = [name for name in contrast.variables if not isinstance(model.design.values[name][0], str)]
    return model.unit + "".join(f" per unit of {name}" for name in numbers)
