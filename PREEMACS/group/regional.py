"""The table of all animals' regions, and models of it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import stats

from PREEMACS.anatomy.damage import SHARE_COLUMNS
from PREEMACS.group.cohort import MEASURES, engine, method, myelin_gains, regional_rows, verdict
from PREEMACS.group.design import Design
from PREEMACS.group.inference import fit
from PREEMACS.group.missing import testable
from PREEMACS.group.participants import Participants
from PREEMACS.io.layout import AveragePaths, OutputPaths
from PREEMACS.surface.tables import Row

REGION = ("atlas", "name", "hemisphere")
LAST_COLUMNS = ("thickness_se_mm", *SHARE_COLUMNS)  # so that scripts find the others where they were
# A size lacks whatever a void hides, and the mean of a remnant says little of its region.
MAX_HIDDEN_SHARE, MAX_DAMAGED_SHARE = 0.02, 0.5


def identity(animal: OutputPaths) -> Row:
    """Return an animal's ID columns, with sub- and ses- so that a spreadsheet leaves 007 alone."""
    return {"participant_id": animal.name if isinstance(animal, AveragePaths) else animal.entities[0]} | (
        {} if isinstance(animal, AveragePaths) else {"session_id": animal.session and animal.entities[1]}
    )


def tidy_rows(animals: Sequence[OutputPaths], table: Participants | None) -> list[Row]:
    """Return one row for each region and side of each animal, all with the same columns."""
    rows = [(one, row) for one in animals for row in regional_rows(one)]
    columns = [*REGION, *(column for _, row in rows for column in row)]
    measures = dict.fromkeys(sorted(columns, key=LAST_COLUMNS.__contains__))
    about = {}
    for animal in animals:
        own = identity(animal) | (
            {} if isinstance(animal, AveragePaths) else {"verdict": verdict(animal), "engine": engine(animal)}
        )
        listed = table.described(animal) if table else {}
        about[animal] = own | {
            f"participant_{k}" if k in {*own, *measures, "method"} else k: v for k, v in listed.items()
        }
    methods = {one: {"method": method(one)} for one in animals if not isinstance(one, AveragePaths)}
    return [about[animal] | measures | row | methods.get(animal, {}) for animal, row in rows]


def regional_findings(design: Design, measure: str, permutations: int, seed: int) -> list[Row]:
    """Test each region on the animals that have a value for it, with each atlas as a family of tests."""
    rows, gains = [], myelin_gains(design.animals)[:, None] if measure == "myelin" else 1
    tables = [
        {tuple(map(row.get, REGION)): _value(row, measure) for row in regional_rows(one)}
        for one in design.animals
    ]
    regions = list(dict.fromkeys(key for table in tables for key in table))
    for atlas in dict.fromkeys(key[0] for key in regions):
        keys = [key for key in regions if key[0] == atlas]
        values = gains * np.array([[table.get(key) for key in keys] for table in tables], "f8")
        if not (tested := testable(design.matrix, np.isfinite(values))).any():
            continue
        keys, values = list(compress(keys, tested)), values[:, tested]
        known, filled = np.isfinite(values), np.nan_to_num(values)
        for contrast in design.contrasts:
            found = fit(filled, design.matrix, contrast.columns, permutations, seed, known=known)
            reach = stats.t.isf(0.025, found.degrees_of_freedom)
            for n, key in enumerate(keys):
                row: Row = {"contrast": contrast.title, **dict(zip(REGION, key, strict=True))}
                row |= {"mean": np.nanmean(values[:, n]), "effect": None, "ci95_low": None, "ci95_high": None}
                if found.effect is not None and found.standard_error is not None:
                    effect, margin = found.effect[n], reach[n] * found.standard_error[n]
                    row |= {"effect": effect, "ci95_low": effect - margin, "ci95_high": effect + margin}
                row |= {"t": None, "F": None, found.statistic_name: found.statistic[n]}
                row |= {"df": found.degrees_of_freedom[n], "p": found.p[n]}
                rows.append(row | {"p_fwe": found.p_fwe[n], "p_fdr": found.p_fdr[n], "n": known[:, n].sum()})
    return rows


def _value(row: Row, measure: str) -> float | None:
    """Return a region's measure for a model, or None if damage leaves too little to judge it by."""
    if MEASURES[measure].has_map:
        is_lost = (row.get("damaged_share") or 0) > MAX_DAMAGED_SHARE
    else:
        is_lost = (row.get("hidden_share") or 0) > MAX_HIDDEN_SHARE
    return None if is_lost else row.get(MEASURES[measure].column)
