"""`group`: its arguments, and what it prints."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from PREEMACS.api.groups import fit_group
from PREEMACS.api.meanings import meanings_in
from PREEMACS.cli import parents
from PREEMACS.cli.parents import SEVERAL, Commands, add_command
from PREEMACS.cli.values import natural, permutations, smoothing_mm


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
    parser.add_argument("--fwhm", type=smoothing_mm, default=3.0, metavar="MM")
    parser.add_argument("--permutations", type=permutations, default=5000, metavar="N")
    parser.add_argument("--seed", type=natural, default=0, metavar="N")
    parser.add_argument("--name", metavar="LABEL", help=meanings_in(fit_group)["name"])
    return parser


def group(**options: Any) -> None:
    print_group(fit_group(**options))


def print_group(lines: list[str]) -> None:
    print(*lines, sep="\n")
