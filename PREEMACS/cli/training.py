"""The arguments of `preemacs train`, and what each of its commands prints."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from PREEMACS.cli.values import natural, positive
from PREEMACS.errors import InputError
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.threads import available_cores
from PREEMACS.training.common.run import TrainingRun


def common(parser: ArgumentParser, data: str = "a folder per brain, NMT v2 among them") -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help=data)
    parser.add_argument("--out", required=True, type=Path, help="the folder to write to")
    _resuming(parser)


def _resuming(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--work-dir",
        type=Path,
        default=Path("preemacs-training"),
        metavar="DIR",
        help="what a rerun resumes from",
    )
    parser.add_argument("--seed", type=natural, default=0, help="default: %(default)s")


def mask(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--init",
        metavar="MODEL",
        help="start from `shipped` or a model's folder. DATA may then be your own scans, "
        "with a NAME_mask.nii.gz beside some, all or none of them",
    )
    parser.add_argument("--architecture", choices=ARCHITECTURES, help=f"default: {ARCHITECTURES[0]}")
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--steps", type=positive, help="for each network (default: 2400, or 200 on your scans)"
    )
    length.add_argument("--minutes", type=positive, help="for each network, in place of --steps")


def template(parser: ArgumentParser) -> None:
    common(
        parser, "an output folder with your finished animals, or a folder per brain with NMT v2 among them"
    )


def boundaries(parser: ArgumentParser) -> None:
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--steps", type=positive, default=9500, help="refine the installed weights (default: %(default)s)"
    )
    length.add_argument(
        "--rounds", type=positive, nargs="+", metavar="STEPS", help="train from random weights"
    )


def gate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data",
        nargs="?",
        type=Path,
        metavar="DATA",
        help="a folder per brain. With --ratings, the rated animals' output folder (default: that of FILE)",
    )
    parser.add_argument(
        "--ratings",
        type=Path,
        metavar="FILE",
        help="a table of participant_id and rating: minimal, medium or large, or 0 to 48",
    )
    parser.add_argument("--out", type=Path, default=Path("preemacs-gate"), help="default: %(default)s")
    _resuming(parser)
    parser.add_argument("--cases", type=positive, default=150, help="degraded scans (default: %(default)s)")
    parser.add_argument(
        "--brains", nargs="+", default=[], metavar="NAME", help="folders of DATA (default: all)"
    )


def _run(out: Path, work_dir: Path, seed: int, nprocs: int | None) -> TrainingRun:
    return TrainingRun(out, work_dir, seed, nprocs or available_cores())


def train_mask(data: Path, steps: int, minutes: int, architecture: str, init: str, **run: Any) -> None:
    from PREEMACS.training.mask import command

    command.train_mask(data, steps, minutes, architecture, init, _run(**run))
    print(f"Model: {run['out']} (pass it to --mask-model)")


def train_boundaries(data: Path, steps: int, rounds: list[int] | None, **run: Any) -> None:
    from PREEMACS.training.boundaries import command

    command.train_boundaries(data, steps, rounds, _run(**run))


def train_template(data: Path, **run: Any) -> None:
    from PREEMACS.training.template import command

    command.train_template(data, _run(**run))
    print(f"Template: {run['out']} (pass it to --template)")


def train_gate(data: Path | None, ratings: Path | None, brains: list[str], cases: int, **run: Any) -> None:
    from PREEMACS.training.gate import command

    if ratings:
        scores = command.train_on_ratings(ratings, data, run["out"])
    elif data:
        scores = command.train_gate(data, brains, cases, _run(**run))
    else:
        raise InputError("There is nothing to learn from: give a folder of brains, or --ratings FILE.")
    print(f"Balanced accuracy on animals left out: {scores['BalancedAccuracy']:.2f} (chance is 0.33)")
    print(f"Model: {run['out']} (pass it to --gate-model)")
