"""Fitting a stored gate again, if it reads metrics that are no longer measured."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.quality.gate import GATE_TABLE, Gate, grade_for
from PREEMACS.system.files import read_table
from PREEMACS.training.gate.fit import Examples, fit_gate, gate_from, tuned


def refitted(gate: Gate, path: Path) -> Gate:
    """Fit the gate that was read from `path` on the table beside it, or else on the cases that it holds."""
    table = path.with_name(GATE_TABLE)
    rows = read_cases(table) if table.exists() else []
    if rows and _learned_from(gate, rows):
        measured = [{name: row[name] for name in row if name not in gate.unmeasured} for row in rows]
        return gate_from(measured, gate.promise)[0]
    features = [name for name in gate.features if name not in gate.unmeasured]
    if not features or len(gate.weights) < 2:
        raise InputError(
            f"{path} reads {gate.unmeasured[0]}, which is no longer measured: "
            f"name the folder with its {GATE_TABLE}, or make it again with `preemacs train gate`."
        )
    # Its support vectors are the cases that shaped it, and it knows their grades.
    logs = np.array(gate.support) * gate.spreads + gate.centres
    cases = Examples(gate.features, logs, gate.grades(logs), np.arange(len(logs)))
    kept = {name: getattr(gate, name) for name in ("cuts", "sharpness", "usable", "scans", "promise")}
    return replace(fit_gate(cases, features, tuned(cases, features)), **kept)


def read_cases(table: Path) -> list[dict[str, Any]]:
    """Read a gate's table into rows with a `brain`, a `grade`, the metrics and any kind of `scan`."""
    cases = []
    for row in read_table(table):
        columns = list(row)
        names = columns[columns.index("grade" if "grade" in row else "verdict") + 1 :]
        grade = float(row["grade"]) if "grade" in row else grade_for(_number(row["thickness_error_mm"]))
        about = {"brain": row["brain"], "scan": row.get("scan", "T1w"), "grade": grade}
        cases.append(about | {name: _number(row[name]) for name in names})
    return cases


def _learned_from(gate: Gate, rows: list[dict[str, Any]]) -> bool:
    examples = Examples.of(rows, gate.features)
    return examples.names == gate.features and np.allclose(examples.scale[0], gate.centres, atol=1e-3)


def _number(cell: str | None) -> float | None:
    return float(cell) if cell and cell != "n/a" else None
