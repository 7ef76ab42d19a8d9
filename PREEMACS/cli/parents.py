"""The arguments that several commands share, as argparse's parent parsers."""

from argparse import ArgumentParser, BooleanOptionalAction, _SubParsersAction
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from PREEMACS.cli.values import gigabytes, plugin_arguments, positive
from PREEMACS.stages.surface_engines import ENGINES

Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"
SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def add_command(
    commands: Commands,
    name: str,
    summary: str,
    action: Callable[..., None],
    function: Callable[..., object],
    *parents: ArgumentParser,
) -> ArgumentParser:
    """Add a command that calls `action`. Its arguments take their help from the public `function`."""
    parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, parents=parents)
    parser.set_defaults(action=action, function=function)
    return parser


def output_folder() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("out", type=Path, metavar="OUT")
    return parser


def cores() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--nprocs", "--n_cpus", type=positive, metavar="N")
    return parser


def memory() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    meaning = "The memory to use, as in 16G. The default is 90%%."
    parser.add_argument(
        "--mem", "--mem-mb", "--mem_mb", dest="memory_gb", type=gigabytes, metavar="SIZE", help=meaning
    )
    return parser


def voxel_size() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--voxel-size", nargs="+", type=float, metavar="MM")
    return parser


def raw_scans() -> ArgumentParser:
    """Return the arguments of every command that starts at Module 1."""
    parser = ArgumentParser(add_help=False, parents=[voxel_size()])
    parser.add_argument("--sphinx", action="store_true")
    parser.add_argument("--orientation", metavar="CODE")
    parser.add_argument("--flip-lr", action="store_true")
    parser.add_argument("--mask-model", type=Path, metavar="DIR")
    parser.add_argument("--replace", action="store_true")
    return parser


def surfaces() -> ArgumentParser:
    """Return the arguments of every command that runs Module 3."""
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--engine", choices=ENGINES)
    parser.add_argument(
        "--dry-run", action="store_true", help="Print FreeSurfer's commands, and run nothing."
    )
    parser.add_argument("--longitudinal", action=BooleanOptionalAction)
    parser.add_argument("--session-times", type=Path, metavar="TABLE")
    return parser


def any_module() -> ArgumentParser:
    """Return the arguments that all three modules take."""
    parser = ArgumentParser(add_help=False, parents=[cores()])
    parser.add_argument("--lesion-mask", type=Path, metavar="FILE")
    parser.add_argument("--ignore-gate", action="store_true")
    parser.add_argument("--gate-model", type=Path, metavar="DIR")
    parser.add_argument("--redo", action="store_true")
    parser.add_argument("--template", metavar="DIR")
    parser.add_argument("--atlas-dir", type=Path, metavar="DIR")
    parser.add_argument("--atlas", type=Path, metavar="FILE", **SEVERAL)
    parser.add_argument("--output-spaces", metavar="NAME", **SEVERAL)
    parser.add_argument("--spaces-dir", type=Path, metavar="DIR")
    parser.add_argument("--work-dir", type=Path, metavar="DIR")
    parser.add_argument("--plugin", metavar="NAME")
    parser.add_argument("--plugin-args", type=plugin_arguments, metavar="JSON")
    return parser
