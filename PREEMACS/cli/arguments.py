"""The command line's grammar."""

from argparse import ArgumentParser, ArgumentTypeError, _SubParsersAction
from collections.abc import Callable
from pathlib import Path

from PREEMACS.cli import commands
from PREEMACS.networks.scales import ARCHITECTURES
from PREEMACS.version import __version__
from PREEMACS.workflow.api import ENGINES

EXIT_CODES = "exit codes: 0 done, 2 bad usage or input, 3 stopped by the quality gate, 1 anything else"
Options = Callable[[ArgumentParser], None]


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "preemacs", description="Cortical surfaces and thickness from raw macaque MRI.", epilog=EXIT_CODES
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    top = parser.add_subparsers(required=True, metavar="COMMAND")
    _add(top, "demo", commands.demo, "simulate an animal, run everything, show the error", _demo, _running)
    _add(top, "run", commands.run, "raw scans to surfaces and thickness", _scans, _engine, _gate, _running)
    _add(top, "preprocess", commands.preprocess, "Module 1: correction and mask", _scans, _gate, _running)
    _add(top, "qc", commands.qc, "Module 2: quality metrics and the gate", _animals, _gate, _running)
    _add(top, "surface", commands.surface, "Module 3: surfaces", _animals, _engine, _gate, _running)
    _add(top, "mask", commands.mask, "skull stripping alone", _one_scan, _mask_model, _cores)
    training = top.add_parser("train", help="rebuild what the product ships")
    train = training.add_subparsers(required=True, metavar="WHAT")
    _add(
        train, "mask", commands.train_mask, "the skull-stripping networks", _training, _mask_training, _cores
    )
    summary = "the network that finds the white and pial boundaries"
    _add(train, "boundaries", commands.train_boundaries, summary, _training, _boundary_steps, _cores)
    _add(train, "template", commands.train_template, "the volume and surface templates", _training, _cores)
    _add(train, "gate", commands.train_gate, "the quality gate and its table", _training, _cases, _cores)
    return parser


def _add(
    parent: "_SubParsersAction[ArgumentParser]",
    name: str,
    action: Callable[..., None],
    summary: str,
    *groups: Options,
) -> None:
    parser = parent.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    parser.set_defaults(action=action)
    for add_options in groups:
        add_options(parser)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number above 0, not {text!r}")
    return int(text)


def _demo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "out", nargs="?", type=Path, default=Path("preemacs-demo"), metavar="OUT", help="default: %(default)s"
    )
    _mask_model(parser)


def _scans(parser: ArgumentParser) -> None:
    for flag, name in (("--t1", "T1w"), ("--t2", "optional T2w")):
        text = f"{name} files, or folders of runs"
        parser.add_argument(
            flag, nargs="+", action="extend", type=Path, required=flag == "--t1", metavar="PATH", help=text
        )
    parser.add_argument(
        "--subject", required=True, metavar="ID", help="letters and digits, with or without sub-"
    )
    parser.add_argument("--session", metavar="ID", help="for an animal scanned more than once")
    parser.add_argument("--out", required=True, type=Path, help="the output folder, which animals can share")
    parser.add_argument("--mask", type=Path, help="your own brain mask of the first T1w run")
    _mask_model(parser)


def _mask_model(parser: ArgumentParser) -> None:
    parser.add_argument("--mask-model", type=Path, metavar="DIR", help="from `preemacs train mask`")


def _animals(parser: ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="the output folder of `preemacs preprocess`")
    parser.add_argument("--subject", nargs="+", action="extend", metavar="ID", help="default: all")
    parser.add_argument("--session", metavar="ID", help="default: all")
    parser.add_argument("--mask-model", type=Path, metavar="DIR", help="check that it drew the masks")


def _one_scan(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scan", type=Path, metavar="SCAN", help="a T1w or T2w in any pose, with or without skull"
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="MASK", help="written on the scan's own grid"
    )


def _engine(parser: ArgumentParser) -> None:
    parser.add_argument("--engine", choices=ENGINES, default=ENGINES[0], help="what makes the surfaces")


def _gate(parser: ArgumentParser) -> None:
    parser.add_argument("--ignore-gate", action="store_true", help="go on when the gate expects large errors")


def _cores(parser: ArgumentParser) -> None:
    parser.add_argument("--nprocs", type=_positive, metavar="N", help="cores to use (default: all)")


def _running(parser: ArgumentParser) -> None:
    _cores(parser)
    parser.add_argument(
        "--work-dir", type=Path, metavar="DIR", help="for scratch files (default: a temporary folder)"
    )


def _training(parser: ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a folder per brain, NMT v2 among them")
    parser.add_argument("--out", required=True, type=Path, help="the folder to write to")
    parser.add_argument(
        "--work-dir",
        type=Path,
        default=Path("preemacs-training"),
        metavar="DIR",
        help="what a rerun resumes from",
    )
    parser.add_argument("--seed", type=int, default=0)


def _mask_training(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--init",
        metavar="MODEL",
        help="start from `shipped` or a model's folder. DATA may then be your own scans, "
        "with a NAME_mask.nii.gz beside some, all or none of them",
    )
    parser.add_argument("--architecture", choices=ARCHITECTURES, help=f"default: {ARCHITECTURES[0]}")
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--steps", type=_positive, help="for each network (default: 2400, or 200 on your scans)"
    )
    length.add_argument("--minutes", type=_positive, help="for each network, in place of --steps")


def _boundary_steps(parser: ArgumentParser) -> None:
    parser.add_argument("--steps", type=_positive, default=9500, help="default: %(default)s")


def _cases(parser: ArgumentParser) -> None:
    parser.add_argument("--cases", type=_positive, default=30, help="degraded scans (default: %(default)s)")
    parser.add_argument(
        "--brains", nargs="+", default=[], metavar="NAME", help="folders of DATA (default: all)"
    )
