"""`preemacs group`: summarize the animals that count, fit their model, and save both."""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.group.atlases import chosen_atlases
from PREEMACS.group.cohort import Cohort, chosen_animals, method_caution
from PREEMACS.group.common_cortex import CommonCortex
from PREEMACS.group.fitting import FittedModel, fit_model
from PREEMACS.group.folders import model_folder, subset_folder
from PREEMACS.group.formula import Formula
from PREEMACS.group.model import plan_models
from PREEMACS.group.participants import Participants
from PREEMACS.group.reading import WrittenFolder, folder_maps, folder_tables, model_result
from PREEMACS.group.results import GroupResult, ModelResult
from PREEMACS.group.settings import GroupSettings
from PREEMACS.group.summary import GroupSummary, summarize
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import describe_dataset, started_animals
from PREEMACS.outputs.folder import PAGE, ResultFolder
from PREEMACS.outputs.freshness import resting_on
from PREEMACS.outputs.record import Entry
from PREEMACS.outputs.state import with_folder
from PREEMACS.references.space import TEMPLATE
from PREEMACS.references.store import ReferenceStore
from PREEMACS.report.group_figures import draw_measure
from PREEMACS.report.group_files import write_measure, write_model, write_summary
from PREEMACS.report.group_pages import write_model_pages, write_summary_page
from PREEMACS.system.files import check_writable
from PREEMACS.workflow.overview import write_overview

log = logging.getLogger(__name__)


def run_group(out: Path, settings: GroupSettings) -> GroupResult:
    """Write the group's summary, and its model in each space if the settings have one."""
    check_writable(out)
    formula = Formula.of(settings) if settings.has_model else None
    migrate(out)
    overview, store = write_overview(out), ReferenceStore(out)
    spaces = dict.fromkeys([TEMPLATE, *store.chosen_spaces, *settings.spaces])
    store.add_meshes(spaces, settings.spaces_dir)
    template, everyone = Template.used_in(out), started_animals(out)

    chosen = chosen_animals(everyone, settings.subjects, settings.sessions)
    cohort = Cohort.of(chosen, settings.ignore_gate)
    atlases = chosen_atlases(settings.atlases, cohort.animals)
    table = None if settings.participants is None else Participants.read(settings.participants, everyone)
    models = plan_models(formula, table, cohort, atlases, settings) if formula else []
    # A model is adjusted for mixed methods, so only a bare summary needs that warning.
    for caution in models[0].cautions if models else filter(None, [method_caution(cohort.animals)]):
        log.warning(caution)

    folder = out / "group" if chosen == everyone else subset_folder(out, settings)
    left_out, not_found = _with_folder(cohort.left_out, out), table.strangers if table else []
    if not cohort.animals and not (folder / PAGE).exists():
        return GroupResult(None, overview, [], {}, {}, left_out, not_found)
    # What the results rest on is noted first, since another command may redo an animal meanwhile.
    entry = resting_on([*cohort.animals, *cohort.with_measure("rate").animals])
    plans = [(model, model_folder(out, model), resting_on(model.sources)) for model in models]
    describe_dataset(out)
    on_template = CommonCortex.of(template)
    cortices = {space: on_template.in_space(space, out) for space in spaces}

    log.debug("Tables and maps of %d scans", len(cohort.animals), extra={"running": True})
    summary = summarize(cohort, table, list(cortices.values()), settings.fwhm_mm)
    written = _save_summary(summary, out, folder, entry)
    results = [
        _save_model(fit_model(model, cortices[model.space]), out, place, rests_on)
        for model, place, rests_on in plans
    ]
    tables, maps = folder_tables(written), folder_maps(written, summary.cortices)
    return GroupResult(folder / PAGE, overview, results, tables, maps, left_out, not_found)


def _save_summary(summary: GroupSummary, out: Path, folder: Path, entry: Entry) -> WrittenFolder:
    with ResultFolder(out, folder).replacing(entry) as draft:
        tables, pictures = write_summary(summary, draft), []
        for maps in summary.measures():
            write_measure(maps, draft)
            pictures += draw_measure(maps, draft)
            del maps  # or all scans' maps would stay in memory while the next measure's are made
        write_summary_page(summary.cohort, tables, pictures, folder != out / "group", draft)
        return WrittenFolder.of(draft, folder)


def _save_model(fitted: FittedModel, out: Path, folder: Path, entry: Entry) -> ModelResult:
    with ResultFolder(out, folder).replacing(entry) as draft:
        write_model(fitted, draft)
        write_model_pages(fitted, draft)
        written = WrittenFolder.of(draft, folder)
    return model_result(fitted, written, folder / PAGE, _with_folder(fitted.model.design.left_out, out))


def _with_folder(reasons: dict[str, str], out: Path) -> dict[str, str]:
    return {name: with_folder(reason, out) for name, reason in reasons.items()}
