"""`group`: its arguments, and what it prints."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from PREEMACS.api.groups import fit_group
from PREEMACS.api.meanings import meanings_in
from PREEMACS.cli import parents
from PREEMACS.cli.parents import SEVERAL, Commands, add_command
from PREEMACS.cli.values import natural, positive, smoothing_mm
from PREEMACS.group.results import GroupResult
from PREEMACS.group.settings import DEFAULTS


def add_commands(commands: Commands) -> None:
    shared = parents.output_folder(), analysis(), parents.cores()
    parser = add_command(
        commands, "group", "tables, maps and statistics of all animals", group, fit_group, *shared
    )
    parser.add_argument("--subject", metavar="ID", **SEVERAL)
    parser.add_argument("--session", metavar="ID", **SEVERAL)
    parser.add_argument("--ignore-gate", action="store_true")
    parser.add_argument("--atlas", metavar="NAME", **SEVERAL)
    parser.add_argument("--output-spaces", "--space", metavar="NAME", **SEVERAL)
    parser.add_argument("--spaces-dir", type=Path, metavar="DIR")


def analysis() -> ArgumentParser:
    """Return the arguments of a model, which the group level of `bids` takes too."""
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--participants", type=Path, metavar="TABLE")
    parser.add_argument("--formula", metavar="TEXT")
    parser.add_argument("--compare", metavar="ID")
    parser.add_argument("--site", metavar="COLUMN")
    parser.add_argument("--side", metavar="COLUMN")
    parser.add_argument("--equal-variance", action="store_true")
    parser.add_argument("--fwhm", type=smoothing_mm, default=DEFAULTS.fwhm_mm, metavar="MM")
    parser.add_argument("--permutations", type=positive, default=DEFAULTS.permutations, metavar="N")
    parser.add_argument("--seed", type=natural, default=DEFAULTS.seed, metavar="N")
    parser.add_argument("--name", metavar="LABEL", help=meanings_in(fit_group)["name"])
    return parser


def group(**options: Any) -> None:
    print_group(fit_group(**options))


def print_group(result: GroupResult) -> None:
    """Print who was left out, what each model has found, and where the pages are."""
    left_out = result.models[0].left_out if result.models else result.left_out
    for animal, reason in left_out.items():
        print(f"Left out: {animal}. {reason}")
    if result.not_found:
        print(
            f"In the participants table but not in {result.overview.parent}: {', '.join(result.not_found)}."
        )
    print(f"Report: {result.overview}")
    if result.page:
        print(f"Tables and maps: {result.page}")
    for model in result.models:
        for contrast in model.contrasts.values():
            print(contrast.conclusion)
        print(f"Model: {model.page}")
