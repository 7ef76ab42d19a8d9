"""Build the gate's table of measured cases, and fit the SVM to it."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import balanced_accuracy_score, confusion_matrix

from PREEMACS.errors import InputError
from PREEMACS.io.files import write_json, write_table
from PREEMACS.quality.gate import CALIBRATION_FOLDS, FEATURES, VERDICTS, Gate
from PREEMACS.training.gate_cases import ARTEFACTS, measure_clean, measure_degraded
from PREEMACS.training.recipe import write_recipe
from PREEMACS.training.sources import aligned_brains, in_parallel

PENALTY, KERNEL_GAMMA = 10.0, 0.1  # a smooth boundary, fixed beforehand: the table is too small to tune on
BLOCK = 15
SEVERITY_RANGES = (1.0, 0.5)  # alternate blocks of cases are milder, where the verdicts divide
GOLDEN_RATIO = (5**0.5 - 1) / 2

log = logging.getLogger(__name__)


def train_gate(
    data: Path, out: Path, work_dir: Path, names: list[str], cases: int, seed: int, nprocs: int
) -> None:
    """Measure each brain clean, and `cases` degraded scans in all. Resumes from `work_dir`."""
    brains = [brain for brain in aligned_brains(data, work_dir, nprocs) if not names or brain.name in names]
    if missing := set(names) - {brain.name for brain in brains}:
        raise InputError(
            f"{data} has no brain called {', '.join(sorted(missing))}: give the names of its folders."
        )
    folder = work_dir / "gate"
    log.info("Reconstructing %d clean brains, then %d degraded scans", len(brains), cases)
    rows = in_parallel(measure_clean, [(brain, folder) for brain in brains], nprocs)
    # Severities fill their range evenly at any count, so asking for more cases keeps the earlier ones.
    calls = []
    for number in range(cases):
        turn, brain = divmod(number, len(brains))
        artefact = ARTEFACTS[(turn + brain) % len(ARTEFACTS)]
        severity = (number + 1) * GOLDEN_RATIO % 1 * SEVERITY_RANGES[number // BLOCK % len(SEVERITY_RANGES)]
        calls.append((brains[brain], artefact, number, severity, seed, folder))
    rows += [row for row in in_parallel(measure_degraded, calls, nprocs) if row]
    write_table(out / "training_table.tsv", rows)
    if not _can_fit(rows):
        raise InputError(f"{out / 'training_table.tsv'} has too few cases of some verdict: raise --cases.")
    fit_gate(rows).save(out / "gate.json")
    write_json(out / "validation.json", leave_one_brain_out(rows))
    chosen = f" --brains {' '.join(names)}" if names else ""
    write_recipe(out / "gate_recipe.json", f"gate DATA --out OUT --cases {cases}{chosen}", brains, seed)


def fit_gate(rows: list[dict[str, Any]]) -> Gate:
    cases = [[row[name] for name in FEATURES] for row in rows]
    return Gate(list(FEATURES), PENALTY, KERNEL_GAMMA, cases, [row["verdict"] for row in rows])


def leave_one_brain_out(rows: list[dict[str, Any]]) -> dict[str, Any]:
    measured, predicted = [], []
    for brain in sorted({row["brain"] for row in rows}):
        others = [row for row in rows if row["brain"] != brain]
        if _can_fit(others):
            gate = fit_gate(others)
            measured += [row["verdict"] for row in rows if row["brain"] == brain]
            predicted += [gate.assess(row).verdict for row in rows if row["brain"] == brain]
    if not measured:
        return {"Cases": 0}
    counts = confusion_matrix(measured, predicted, labels=VERDICTS)
    return {
        "Cases": len(measured),
        "BalancedAccuracy": round(balanced_accuracy_score(measured, predicted), 3),
        "PredictedByMeasured": {
            verdict: dict(zip(VERDICTS, np.ravel(row).tolist(), strict=True))
            for verdict, row in zip(VERDICTS, counts, strict=True)
        },
    }


def _can_fit(rows: list[dict[str, Any]]) -> bool:
    counts = Counter(row["verdict"] for row in rows)
    return all(counts[verdict] >= CALIBRATION_FOLDS for verdict in VERDICTS)
