"""Which degraded scans the gate learns from, and their table."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.quality.gate import verdict_for
from PREEMACS.quality.metrics import Metrics
from PREEMACS.simulation.degradation import ARTEFACTS
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import TrainingBrain
from PREEMACS.training.gate.cases import Case, Reference

MIXED = "mixed"
KINDS = (*ARTEFACTS, *[MIXED] * 4)
ROUND = 14  # cases, after which the severities are aimed anew
AIMS_MM = (0.08, 0.85)  # the errors aimed at, which are high since bias and ghosts often fall short
USUAL_ERROR_MM = 0.04  # from the noise and bias that every case has
RUINOUS_ERROR_MM = 0.7
T2W_EVERY, OPERATED_EVERY = 5, 7  # cases. Neither shares a factor with the number of kinds.
MAX_SEVERITY = 1.6
GOLDEN_RATIO = (5**0.5 - 1) / 2

log = logging.getLogger(__name__)


def measured_cases(brains: Sequence[TrainingBrain], count: int, run: TrainingRun) -> list[Case]:
    """Measure cases until Module 1 has accepted `count`. Those in the work folder are reused."""
    t1w = [_reference(brain, number, run.work_dir / "gate") for number, brain in enumerate(brains)]
    t2w = [_as_t2w(one) for n, one in enumerate(t1w) if n % 3 == 1 or one.brain.optional("T2w_brain")]
    log.info("Reconstructing %d clean scans", len(t1w) + len(t2w))
    for references in (t1w, t2w):
        in_parallel(Reference.measure, references, nprocs=run.nprocs)
    cases: list[Case] = []
    while len(accepted := [case for case in cases if not case.outcome()["refused"]]) < count:
        log.info("%d of %d degraded scans are measured", len(accepted), count)
        slopes = error_slopes([case.outcome() for case in cases[: len(cases) // ROUND * ROUND]])
        end = len(cases) + min(count - len(accepted), ROUND - len(cases) % ROUND)
        added = [_case(t1w, t2w, number, run.seed, slopes) for number in range(len(cases), end)]
        in_parallel(Case.outcome, added, nprocs=run.nprocs)
        cases += added
    return accepted


def table_rows(cases: Sequence[Case], nprocs: int) -> tuple[list[dict[str, Any]], list[Metrics]]:
    """Return each case's severities, error and verdict, and separately its metrics."""
    described = [
        {"case": case.number, "brain": case.reference.brain.name, "skull": case.reference.skull}
        | {"scan": "T2w" if case.reference.t1w else "T1w", "operated": int(case.is_operated)}
        | {f"severity_{name}": outcome["severities"].get(name, 0.0) for name in ARTEFACTS}
        | {"thickness_error_mm": outcome["error_mm"], "verdict": verdict_for(outcome["error_mm"])}
        for case, outcome in zip(cases, map(Case.outcome, cases), strict=True)
    ]
    return described, in_parallel(Case.metrics, cases, nprocs=nprocs)


def error_slopes(outcomes: Sequence[dict[str, Any]]) -> dict[str, float]:
    """Estimate each artefact's mm of error per unit of severity, from the cases that have it alone."""
    slopes: dict[str, list[float]] = {artefact: [RUINOUS_ERROR_MM] for artefact in ARTEFACTS}
    for outcome in outcomes:
        if len(outcome["severities"]) == 1:
            ((artefact, severity),) = outcome["severities"].items()
            slopes[artefact].append(_excess_mm(outcome["error_mm"] or RUINOUS_ERROR_MM) / severity)
    return {artefact: float(np.exp(np.median(np.log(own)))) for artefact, own in slopes.items()}


def severities(number: int, seed: int, slopes: dict[str, float]) -> dict[str, float]:
    rng, kind = np.random.default_rng([seed, number, 1]), KINDS[number % len(KINDS)]
    low, high = AIMS_MM
    aim_mm = _excess_mm(low * (high / low) ** ((number + 1) * GOLDEN_RATIO % 1))
    artefacts = rng.choice(ARTEFACTS, rng.integers(2, 5), replace=False) if kind == MIXED else [kind]
    shares = rng.dirichlet(np.full(len(artefacts), 3))  # of the squared error
    return {
        str(artefact): round(
            min(aim_mm * share**0.5 / slopes[artefact], MAX_SEVERITY * rng.uniform(0.7, 1)), 4
        )
        for artefact, share in zip(artefacts, shares, strict=True)
    }


def _case(
    t1w: Sequence[Reference], t2w: Sequence[Reference], number: int, seed: int, slopes: dict[str, float]
) -> Case:
    turn, kind = divmod(number, len(KINDS))  # each turn pairs the kinds with other brains
    references = t2w if t2w and number % T2W_EVERY == T2W_EVERY - 1 else t1w
    reference, is_operated = references[(kind + turn) % len(references)], number % OPERATED_EVERY == 3
    return Case(reference, number, seed, severities(number, seed, slopes), is_operated)


def _as_t2w(t1w: Reference) -> Reference:
    skull = "none" if t1w.skull == "none" else "simulated"
    return Reference(t1w.brain, skull, t1w.folder.with_name(f"{t1w.brain.name}_T2w_skull-{skull}"), t1w)


def _reference(brain: TrainingBrain, number: int, folder: Path) -> Reference:
    """Few training brains have a skull, so half of the others get a simulated one."""
    skull = "real" if brain.has_skull else "simulated" if number % 4 in (0, 3) else "none"
    return Reference(brain, skull, folder / f"{brain.name}_skull-{skull}")


def _excess_mm(error_mm: float) -> float:
    return float(max(error_mm**2 - USUAL_ERROR_MM**2, 0.02**2) ** 0.5)
