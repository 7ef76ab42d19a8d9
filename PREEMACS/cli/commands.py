"""What each command does and prints. The slow imports wait until their command is called."""

from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import Any

from PREEMACS.cli.group_arguments import ANALYSIS_OPTIONS
from PREEMACS.errors import InputError, QualityGateError, gravest
from PREEMACS.io.corrections import Corrections
from PREEMACS.threads import available_cores
from PREEMACS.workflow import api
from PREEMACS.workflow.execution import Execution
from PREEMACS.workflow.references import References


def run(**options: Any) -> None:
    print(f"Report: {api.run(**options).report}")


def preprocess(**options: Any) -> None:
    print(f"Report: {api.preprocess(**options).report}")


def qc(**options: Any) -> None:
    found = api.assess_quality(**options)
    for result in found:
        print(f"{result.report.stem}: expected surface error is {result.verdict}.", *result.reasons)
        print(f"Report: {result.report}")
    stopped = [result.report.stem for result in found if result.verdict == "large"]
    if stopped and not options["ignore_gate"]:
        raise QualityGateError(
            f"The quality gate stops {', '.join(stopped)}: rescan, or go on with --ignore-gate."
        )


def surface(**options: Any) -> None:
    for result in api.reconstruct(**options):
        print(f"Report: {result.report}")


def bids(level: str, engine: str, **options: Any) -> None:
    from PREEMACS.workflow.study import run_study

    analysis = {name: options.pop(name) for name in ANALYSIS_OPTIONS}
    if level == "group":
        listed = options["bids_dir"] / "participants.tsv"
        if analysis["formula"] and not analysis["participants"] and listed.exists():
            analysis["participants"] = listed
        return group(
            **{name: options[name] for name in ("out", "subjects", "sessions", "ignore_gate")}, **analysis
        )
    if analysis["formula"] or analysis["participants"]:
        raise InputError("--formula and --participants belong to the group level: run that one next.")
    references = References(*map(options.pop, ("template", "atlas_dir", "atlas")))
    corrections = Corrections.checked(**{f.name: options.pop(f.name, None) for f in fields(Corrections)})
    execution = Execution.checked(*map(options.pop, ("nprocs", "work_dir", "plugin", "plugin_args")))
    outcomes = run_study(corrections=corrections, execution=execution, references=references, **options)
    width = max(len(outcome.name) for outcome in outcomes)
    for outcome in outcomes:
        print(f"{outcome.name:{width}}  {outcome.status:19}  {outcome.reason}")
    counts = Counter(outcome.status for outcome in outcomes)
    summary = ", ".join(f"{count} {status}" for status, count in sorted(counts.items())) + "."
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise type(gravest(errors))(summary)
    print(summary)


def group(out: Path, nprocs: int | None = None, **options: Any) -> None:
    from PREEMACS.workflow.group_run import run_group

    for line in run_group(out, **options):
        print(line)


def mask(
    scan: Path,
    out: Path,
    nprocs: int | None,
    mask_model: Path | None = None,
    voxel_size: list[float] | None = None,
) -> None:
    from PREEMACS.workflow.skull_strip import strip_skull

    found = strip_skull(scan, out, mask_model, voxel_size)
    print(f"Mask: {out} ({found.volume_ml:.1f} ml)")
    print(f"Uncertainty: {found.uncertainty_map} (score {found.uncertainty_score:.3f})")


def demo(**options: Any) -> None:
    from PREEMACS.workflow.demo import run_demo

    error_mm, report = run_demo(**options)
    print(f"Thickness error against the known truth: {error_mm:.3f} mm")
    print(f"Report: {report}")


def train_mask(nprocs: int | None, **options: Any) -> None:
    from PREEMACS.training import mask_command

    mask_command.train(nprocs=nprocs or available_cores(), **options)
    print(f"Model: {options['out']} (pass it to --mask-model)")


def train_boundaries(nprocs: int | None, **options: Any) -> None:
    from PREEMACS.training import boundaries

    boundaries.train_boundaries(nprocs=nprocs or available_cores(), **options)


def train_template(nprocs: int | None, **options: Any) -> None:
    from PREEMACS.training import template

    template.train_template(nprocs=nprocs or available_cores(), **options)
    print(f"Template: {options['out']} (pass it to --template)")


def train_gate(
    data: Path | None, ratings: Path | None, out: Path, nprocs: int | None, **options: Any
) -> None:
    from PREEMACS.training import gate

    if ratings:
        scores = gate.train_on_ratings(ratings, data, out)
    elif data:
        scores = gate.train_gate(data, out, nprocs=nprocs or available_cores(), **options)
    else:
        raise InputError("There is nothing to learn from: give a folder of brains, or --ratings FILE.")
    print(f"Balanced accuracy on animals left out: {scores['BalancedAccuracy']:.2f} (chance is 0.33)")
    print(f"Model: {out} (pass it to --gate-model)")
