"""The table of all animals' regions, and models of it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import stats

from PREEMACS.group.cohort import MEASURES, engine, method, regional_rows, verdict
from PREEMACS.group.design import Design
from PREEMACS.group.inference import fit
from PREEMACS.group.missing import testable
from PREEMACS.group.participants import Participants
from PREEMACS.io.layout import AveragePaths, OutputPaths
from PREEMACS.surface.tables import Row

REGION = ("atlas", "name", "hemisphere")


def identity(animal: OutputPaths) -> Row:
    """Return an animal's ID columns, with sub- and ses- so that a spreadsheet leaves 007 alone."""
    return {"participant_id": animal.name if isinstance(animal, AveragePaths) else animal.entities[0]} | (
        {} if isinstance(animal, AveragePaths) else {"session_id": animal.session and animal.entities[1]}
    )


def tidy_rows(animals: Sequence[OutputPaths], table: Participants | None) -> list[Row]:
    """Return one row for each region and side of each animal, all with the same columns."""
    rows = [(one, row) for one in animals for row in regional_rows(one)]
    measures = dict.fromkeys([*REGION, *(column for _, row in rows for column in row)])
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
    column, rows = MEASURES[measure].column, []
    tables = [
        {tuple(map(row.get, REGION)): row.get(column) for row in regional_rows(one)} for one in design.animals
    ]
    regions = list(dict.fromkeys(key for table in tables for key in table))
    for atlas in dict.fromkeys(key[0] for key in regions):
        keys = [key for key in regions if key[0] == atlas]
        values = np.array([[table.get(key) for key in keys] for table in tables], "f8")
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
