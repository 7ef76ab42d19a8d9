"""`bids`: its arguments, and what each of its two levels prints."""

from argparse import ArgumentParser
from collections import Counter
from pathlib import Path
from typing import Any

from PREEMACS.api.groups import fit_group
from PREEMACS.api.studies import run_bids
from PREEMACS.cli import parents
from PREEMACS.cli.group import analysis, print_group
from PREEMACS.cli.modules import print_dry_run
from PREEMACS.cli.parents import SEVERAL, Commands, add_command
from PREEMACS.errors import InputError, gravest
from PREEMACS.migration import migrate
from PREEMACS.results import Outcome
from PREEMACS.version import __version__

MODEL_OPTIONS = ("formula", "participants", "compare", "equal_variance", "site", "side")
SHARED_WITH_GROUP = ("subject", "session", "ignore_gate", "output_spaces", "spaces_dir", "nprocs")


def add_commands(commands: Commands) -> None:
    shared = parents.raw_scans(), parents.memory(), parents.surfaces(), parents.any_module(), analysis()
    add_command(commands, "bids", "all animals of a BIDS dataset", bids, run_bids, _dataset(), *shared)


def _dataset() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR")
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument("level", choices=["participant", "group"], help="Each animal, or all together.")
    labels: dict[str, Any] = SEVERAL | {"metavar": "ID", "help": "The default is all."}
    parser.add_argument("--participant-label", "--participant_label", dest="subject", **labels)
    parser.add_argument("--session-label", "--session_label", dest="session", **labels)
    parser.add_argument("--bids-filter-file", type=Path, metavar="FILE")
    parser.add_argument("--corrections", type=Path, metavar="TABLE")
    unused = "Accepted: no validator is run."
    parser.add_argument("--skip-bids-validator", "--skip_bids_validator", action="store_true", help=unused)
    parser.add_argument(
        "--version", action="version", version=f"preemacs {__version__}", help="Print the version."
    )
    return parser


def bids(
    bids_dir: Path, out: Path, level: str, dry_run: bool, skip_bids_validator: bool, **options: Any
) -> None:
    model = {name: options.pop(name) for name in vars(analysis().parse_args([]))}
    if dry_run:
        if level == "group":
            raise InputError("--dry-run belongs to the participant level: leave it out.")
        from PREEMACS.commands.study import Study, listed_jobs  # a slow import

        migrate(out, only_reads=True)
        study = Study.named(bids_dir, options["subject"], options["session"], options["bids_filter_file"])
        print_dry_run(listed_jobs(study, out), options["engine"], options["longitudinal"])
    elif level == "group":
        listed = bids_dir / "participants.tsv"
        has_tables = listed.exists() or any(bids_dir.glob("sub-*/sub-*_sessions.tsv"))
        if (model["formula"] or model["compare"]) and not model["participants"] and has_tables:
            model["participants"] = listed
        atlases = [str(name) for name in options["atlas"] or []]
        shared = {name: options[name] for name in SHARED_WITH_GROUP}
        print_group(fit_group(out, atlas=atlases, **shared, **model))
    elif given := [name for name in MODEL_OPTIONS if model[name]]:
        raise InputError(f"--{given[0].replace('_', '-')} belongs to the group level: run that one next.")
    else:
        _print_outcomes(run_bids(bids_dir, out, **options))


def _print_outcomes(outcomes: list[Outcome]) -> None:
    """Print a line for each animal, and end with the exit code of the gravest failure."""
    width = max(len(outcome.name) for outcome in outcomes)
    for outcome in outcomes:
        print(f"{outcome.name:{width}}  {outcome.status:19}  {outcome.reason}")
    counts = Counter(outcome.status for outcome in outcomes)
    summary = ", ".join(f"{count} {status}" for status, count in sorted(counts.items())) + "."
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise type(gravest(errors))(summary)
    print(summary)
