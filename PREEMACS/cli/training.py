"""The commands of `preemacs train`: their arguments, and what they print."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from typing import Any

from PREEMACS.api import training as api
from PREEMACS.cli import parents
from PREEMACS.cli.parents import Commands, add_command
from PREEMACS.cli.values import natural, positive
from PREEMACS.networks.architectures import ARCHITECTURES

RESULTS = {
    "mask": ("Model", "--mask-model"),
    "gate": ("Model", "--gate-model"),
    "template": ("Template", "--template"),
}


def add_commands(top: Commands) -> None:
    group = top.add_parser("train", help="rebuild what the product ships")
    commands = group.add_subparsers(required=True, metavar="WHAT", dest="what")

    def add(name: str, summary: str) -> ArgumentParser:
        parser = add_command(commands, name, summary, train, api.train, parents.cores())
        if name != "gate":
            parser.add_argument("data", type=Path, metavar="DATA")
            parser.add_argument("--out", type=Path, required=True)
        parser.add_argument("--work-dir", type=Path, default=SUPPRESS, metavar="DIR")
        parser.add_argument("--seed", type=natural, default=SUPPRESS)
        return parser

    parser = add("mask", "the skull-stripping networks")
    parser.add_argument("--init", metavar="MODEL")
    parser.add_argument("--architecture", choices=ARCHITECTURES)
    parser.add_argument("--steps", type=positive)
    parser.add_argument("--minutes", type=positive)
    parser = add("boundaries", "the network that finds the cortex")
    parser.add_argument("--steps", type=positive)
    parser.add_argument("--rounds", type=positive, nargs="+", metavar="STEPS")
    add("damage", "the network that finds lesions and voids").add_argument("--steps", type=positive)
    add("template", "the volume and surface templates")
    parser = add("spaces", "the template's registrations to Yerkes19 and NMT")
    parser.add_argument("--spaces-dir", type=Path, required=True, metavar="DIR")
    add("errors", "the calibration of the error bars")
    parser = add("gate", "the quality gate, from degraded scans or your own ratings")
    parser.add_argument("data", type=Path, nargs="?", metavar="DATA")
    parser.add_argument("--out", type=Path, default=Path("preemacs-gate"), help="The default is %(default)s.")
    parser.add_argument("--ratings", type=Path, metavar="FILE")
    parser.add_argument("--cases", type=positive)
    parser.add_argument("--brains", nargs="+", metavar="NAME")


def train(what: str, out: Path, **options: Any) -> None:
    if scores := api.train(what, out=out, **options):
        print(f"Balanced accuracy on animals left out: {scores['BalancedAccuracy']:.2f} (chance is 0.33)")
    if what in RESULTS:
        kind, flag = RESULTS[what]
        print(f"{kind}: {out} (pass it to {flag})")
