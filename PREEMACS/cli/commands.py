"""What each command does and prints. The slow imports wait until their command is called."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from PREEMACS import api
from PREEMACS.commands.dry_run import command_lines
from PREEMACS.errors import InputError, QualityGateError, gravest
from PREEMACS.migration import migrate
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.job import Job, new_job, stored_jobs
from PREEMACS.stages.surface_engines import check_engine
from PREEMACS.system.threads import one_blas_thread
from PREEMACS.workflow.references import References

ANALYSIS_OPTIONS = ("participants", "formula", "fwhm_mm", "permutations", "seed", "name")
MODEL_OPTIONS = ("compare", "equal_variance", "site", "side")
SHARED_WITH_GROUP = ("out", "subjects", "sessions", "ignore_gate", "output_spaces", "spaces_dir")


def run(dry_run: bool, **options: Any) -> None:
    if dry_run:
        migrate(options["out"], only_reads=True)
        animal = OutputPaths.named(*(options[name] for name in ("out", "subject", "session")))
        job = new_job(animal, options["t1"], options["t2"], options["mask"], Corrections())
        return _print_commands([job], options)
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
        return _print_commands(jobs, options)
    for result in api.reconstruct(**options):
        print(f"Report: {result.report}")


def _print_commands(jobs: list[Job], options: dict[str, Any]) -> None:
    if options["longitudinal"]:
        raise InputError(
            "--dry-run is for FreeSurfer, and only the native engine can do --longitudinal: drop one."
        )
    print("\n".join(command_lines([replace(job, engine=options["engine"]) for job in jobs])))


def bids(level: str, dry_run: bool, skip_bids_validator: bool, **options: Any) -> None:
    if level == "participant" and not dry_run:
        check_engine(options["engine"])  # before the slow imports
    from PREEMACS.commands.study import listed_jobs, run_study

    analysis = {name: options.pop(name) for name in (*ANALYSIS_OPTIONS, *MODEL_OPTIONS)}
    if dry_run:
        if level == "group":
            raise InputError("--dry-run belongs to the participant level: leave it out.")
        migrate(options["out"], only_reads=True)
        return _print_commands(listed_jobs(options), options)
    if level == "group":
        listed = options["bids_dir"] / "participants.tsv"
        has_tables = listed.exists() or any(listed.parent.glob("sub-*/sub-*_sessions.tsv"))
        if (analysis["formula"] or analysis["compare"]) and not analysis["participants"] and has_tables:
            analysis["participants"] = listed
        atlases = options["atlas"] and [str(name) for name in options["atlas"]]
        return group(**{name: options[name] for name in SHARED_WITH_GROUP}, **analysis, atlases=atlases)
    if given := [name for name in ("formula", "participants", *MODEL_OPTIONS) if analysis[name]]:
        raise InputError(f"--{given[0].replace('_', '-')} belongs to the group level: run that one next.")
    outcomes = run_study(options)
    width = max(len(outcome.name) for outcome in outcomes)
    for outcome in outcomes:
        print(f"{outcome.name:{width}}  {outcome.status:19}  {outcome.reason}")
    counts = Counter(outcome.status for outcome in outcomes)
    summary = ", ".join(f"{count} {status}" for status, count in sorted(counts.items())) + "."
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise type(gravest(errors))(summary)
    print(summary)


def group(out: Path, nprocs: int | None = None, **options: Any) -> None:
    from PREEMACS.commands.group import run_group

    with one_blas_thread():
        print(*run_group(out, **options), sep="\n")


def map_data(nprocs: int | None, **options: Any) -> None:
    for path in api.map_data(**options):
        print(path)


def fetch(folder: Path | None) -> None:
    from PREEMACS.commands.fetch import fetch_all

    for line in fetch_all(folder):
        print(line)


def mask(scan: Path, out: Path, mask_model: Path | None, voxel_size: list[float] | None, **_: Any) -> None:
    from PREEMACS.commands.mask import strip_skull

    with one_blas_thread():
        print(strip_skull(scan, out, mask_model, voxel_size))


def demo(**options: Any) -> None:
    from PREEMACS.commands.demo import run_demo

    error_mm, report = run_demo(**options)
    print(f"Thickness error against the known truth: {error_mm:.3f} mm")
    print(f"Report: {report}")


def view(out: Path, port: int, no_browser: bool) -> None:
    from PREEMACS.commands.view import run_viewer

    run_viewer(out, port, not no_browser)


def simulate(folder: Path, animals: int) -> None:
    from PREEMACS.commands.simulate import write_study

    write_study(folder, animals)
    print(f"Dataset: {folder}")
