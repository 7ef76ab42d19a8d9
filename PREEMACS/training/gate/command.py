"""`preemacs train gate`: from degraded scans of training brains, or from a lab's ratings."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.quality.gate import GATE_FILE, GATE_TABLE, GRADE_LIMITS, PROMISE_CHANCE, grade_for
from PREEMACS.quality.glossary import VERDICTS
from PREEMACS.system.files import check_writable, checksum, write_json, write_table
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.gate.fit import SELECTIONS, SHIPPED, Examples, gate_from
from PREEMACS.training.gate.ratings import read_ratings
from PREEMACS.training.gate.validation import leave_one_brain_out, repeated_folds
from PREEMACS.version import __version__

RECIPE = "gate_recipe.json"
MIN_PER_VERDICT = MIN_BRAINS = 3
REPEATS = 100  # of the cross-validation, as in the paper

log = logging.getLogger(__name__)


def train_gate(data: Path, brains: list[str], cases: int, run: TrainingRun) -> dict[str, Any]:
    """Train on `cases` degraded scans of the named brains, or of all. Return the held-out scores."""
    from PREEMACS.training.common.sources import training_brains  # ratings need no ANTs or TensorFlow
    from PREEMACS.training.gate.table import measured_cases, table_rows

    check_writable(out := run.out)
    used = [brain for brain in training_brains(data, run.work_dir) if not brains or brain.name in brains]
    if missing := set(brains) - {brain.name for brain in used}:
        raise InputError(
            f"{data} has no brain called {', '.join(sorted(missing))}: give the names of its folders."
        )
    if len(used) < MIN_BRAINS:
        raise InputError(
            f"A gate cannot be validated on {len(used)} brains of {data}: give {MIN_BRAINS} or more."
        )
    described, metrics = table_rows(measured_cases(used, cases, run), run.nprocs)
    write_table(out / GATE_TABLE, [case | own for case, own in zip(described, metrics, strict=True)])
    rows = [
        {"brain": case["brain"], "scan": case["scan"], "grade": grade_for(case["thickness_error_mm"]), **own}
        for case, own in zip(described, metrics, strict=True)
    ]
    _check_spread(rows, out / GATE_TABLE, "raise --cases")
    examples = _save_gate(rows, out, PROMISE_CHANCE)
    log.info("Validating %d sets of metrics", len(SELECTIONS))
    found = in_parallel(_compared, SELECTIONS, examples, run.seed, nprocs=run.nprocs)
    validation = dict(zip(SELECTIONS, found, strict=True))
    write_json(out / "validation.json", validation)
    flags = f"--cases {cases}" + (f" --brains {' '.join(brains)}" if brains else "")
    write_json(out / RECIPE, run.recipe("gate", flags, Inputs=[brain.described() for brain in used]))
    return validation[SHIPPED]


def train_on_ratings(ratings: Path, data: Path | None, out: Path) -> dict[str, Any]:
    """Train on the `ratings` of the animals in the output folder `data`. Return the held-out scores."""
    check_writable(out)
    rows = read_ratings(ratings, data or ratings.parent)
    _check_spread(rows, ratings, "rate more animals, on the scale of 0 to 48 if you use numbers")
    if len({row["brain"] for row in rows}) < MIN_BRAINS:
        raise InputError(f"{ratings} rates too few animals to validate a gate: rate {MIN_BRAINS} or more.")
    examples = _save_gate(rows, out)
    scores = leave_one_brain_out(examples, SELECTIONS[SHIPPED])
    write_table(out / GATE_TABLE, [row | {"brain": f"sub-{row['brain']}"} for row in rows])
    write_json(out / "validation.json", {SHIPPED: scores})
    source = {"Ratings": ratings.name, "RatingsSHA256": checksum(ratings)}
    write_json(out / RECIPE, {"Version": __version__} | source)
    return scores


def _check_spread(rows: Sequence[dict[str, Any]], source: Path, remedy: str) -> None:
    classes = np.searchsorted(GRADE_LIMITS, [row["grade"] for row in rows])
    counts = np.bincount(classes, minlength=len(VERDICTS))
    if counts.min() < MIN_PER_VERDICT:
        found = ", ".join(f"{count} {verdict}" for verdict, count in zip(VERDICTS, counts, strict=True))
        raise InputError(f"{source} has {found}, and a gate needs {MIN_PER_VERDICT} of each: {remedy}.")


def _save_gate(rows: Sequence[dict[str, Any]], out: Path, promise: float = 0.0) -> Examples:
    gate, examples = gate_from(rows, promise)
    gate.save(out / GATE_FILE)
    return examples


def _compared(selection: str, examples: Examples, seed: int) -> dict[str, Any]:
    features = SELECTIONS[selection](examples)
    return leave_one_brain_out(examples, SELECTIONS[selection], PROMISE_CHANCE) | {
        "Repeated20Fold": repeated_folds(examples, features, REPEATS, seed),
        "Metrics": features,
    }
