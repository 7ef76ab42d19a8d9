"""The commands of `preemacs train`: their arguments, and what they print."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from typing import Any

from PREEMACS.api import training as api
from PREEMACS.cli import parents
from PREEMACS.cli.parents import Commands, add_command
from PREEMACS.cli.values import natural, positive
from PREEMACS.networks.architectures import ARCHITECTURES


def add_commands(top: Commands) -> None:
    train = top.add_parser("train", help="rebuild what the product ships")
    commands = train.add_subparsers(required=True, metavar="WHAT")

    parser = add_command(commands, "mask", "the skull-stripping networks", mask, api.train_mask, _from_data())
    parser.add_argument("--init", metavar="MODEL")
    parser.add_argument("--architecture", choices=ARCHITECTURES)
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--steps", type=positive)
    length.add_argument("--minutes", type=positive)

    summary = "the network that finds the cortex"
    parser = add_command(
        commands, "boundaries", summary, api.train_boundaries, api.train_boundaries, _from_data()
    )
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--steps", type=positive, default=SUPPRESS)
    length.add_argument("--rounds", type=positive, nargs="+", metavar="STEPS")

    summary = "the network that finds lesions and voids"
    parser = add_command(commands, "damage", summary, api.train_damage, api.train_damage, _from_data())
    parser.add_argument("--steps", type=positive, default=SUPPRESS)

    summary = "the volume and surface templates"
    add_command(commands, "template", summary, template, api.train_template, _from_data())

    summary = "the template's registrations to Yerkes19 and NMT"
    parser = add_command(commands, "spaces", summary, api.train_spaces, api.train_spaces, _from_data())
    parser.add_argument("--spaces-dir", type=Path, required=True, metavar="DIR")

    summary = "the calibration of the error bars"
    add_command(commands, "errors", summary, api.train_errors, api.train_errors, _from_data())

    summary = "the quality gate, from degraded scans or your own ratings"
    parser = add_command(commands, "gate", summary, gate, api.train_gate, _any_training())
    parser.add_argument("data", type=Path, nargs="?", metavar="DATA")
    parser.add_argument("--out", type=Path, default=Path("preemacs-gate"))
    parser.add_argument("--ratings", type=Path, metavar="FILE")
    parser.add_argument("--cases", type=positive, default=SUPPRESS)
    parser.add_argument("--brains", nargs="+", metavar="NAME")


def _any_training() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[parents.cores()])
    parser.add_argument("--work-dir", type=Path, default=SUPPRESS, metavar="DIR")
    parser.add_argument("--seed", type=natural, default=SUPPRESS)
    return parser


def _from_data() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[_any_training()])
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--out", type=Path, required=True)
    return parser


def mask(**options: Any) -> None:
    api.train_mask(**options)
    print(f"Model: {options['out']} (pass it to --mask-model)")


def template(**options: Any) -> None:
    api.train_template(**options)
    print(f"Template: {options['out']} (pass it to --template)")


def gate(**options: Any) -> None:
    scores = api.train_gate(**options)
    print(f"Balanced accuracy on animals left out: {scores['BalancedAccuracy']:.2f} (chance is 0.33)")
    print(f"Model: {options['out']} (pass it to --gate-model)")
