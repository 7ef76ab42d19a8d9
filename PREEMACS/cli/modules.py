"""`run`, `preprocess`, `qc` and `surface`: their arguments, and what they print."""

from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path
from typing import Any

from PREEMACS.api import modules as api
from PREEMACS.cli import parents
from PREEMACS.cli.parents import SEVERAL, Commands, add_command
from PREEMACS.commands.dry_run import command_lines
from PREEMACS.errors import InputError, QualityGateError
from PREEMACS.migration import migrate
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.corrections import Corrections
from PREEMACS.workflow.job import PipelineJob, new_job, stored_jobs
from PREEMACS.workflow.references import References


def add_commands(commands: Commands) -> None:
    new = _new_animal(), parents.raw_scans(), parents.any_module()
    stored = _stored_animals(), parents.memory(), parents.any_module()
    add_command(
        commands, "run", "raw scans to surfaces and thickness", run, api.run, *new, parents.surfaces()
    )
    summary = "Module 1: correction and mask, with no gate"
    add_command(commands, "preprocess", summary, preprocess, api.preprocess, *new)
    add_command(commands, "qc", "Module 2: quality metrics and the gate", qc, api.assess_quality, *stored)
    add_command(
        commands, "surface", "Module 3: surfaces", surface, api.reconstruct, *stored, parents.surfaces()
    )


def _new_animal() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--t1", type=Path, metavar="PATH", **SEVERAL)
    parser.add_argument("--t2", type=Path, metavar="PATH", **SEVERAL)
    parser.add_argument("--subject", metavar="ID", required=True)
    parser.add_argument("--session", metavar="ID")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--mask", type=Path, metavar="FILE")
    parser.add_argument("--commissures", nargs=6, type=float, metavar="N")
    return parser


def _stored_animals() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[parents.output_folder()])
    parser.add_argument("--subject", metavar="ID", **SEVERAL)
    parser.add_argument("--session", metavar="ID")
    parser.add_argument(
        "--mask-model", type=Path, metavar="DIR", help="Check that this model drew the masks."
    )
    return parser


def run(dry_run: bool, **options: Any) -> None:
    if dry_run:
        migrate(options["out"], only_reads=True)
        animal = OutputPaths.named(options["out"], options["subject"], options["session"])
        job = new_job(animal, options["t1"], options["t2"], options["mask"], Corrections())
        print_dry_run([job], options["engine"], options["longitudinal"])
    else:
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


def surface(dry_run: bool, **options: Any) -> None:
    if dry_run:
        migrate(options["out"], only_reads=True)
        jobs = stored_jobs(options["out"], options["subject"], options["session"], References())
        print_dry_run(jobs, options["engine"], options["longitudinal"])
    else:
        for result in api.reconstruct(**options):
            print(f"Report: {result.report}")


def print_dry_run(jobs: list[PipelineJob], engine: str | None, longitudinal: bool | None) -> None:
    if longitudinal:
        raise InputError(
            "--dry-run is for FreeSurfer, and only the native engine can do --longitudinal: drop one."
        )
    print("\n".join(command_lines([replace(job, engine=engine) for job in jobs])))
