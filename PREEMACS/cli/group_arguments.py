"""The arguments of `preemacs group`."""

from argparse import ArgumentParser
from pathlib import Path

from PREEMACS.cli.values import millimetres, natural, positive

ANALYSIS_OPTIONS = ("participants", "formula", "fwhm_mm", "permutations", "seed", "name")


def animals(parser: ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="an output folder")
    for name in ("subject", "session"):
        parser.add_argument(
            f"--{name}",
            dest=f"{name}s",
            nargs="+",
            action="extend",
            default=[],
            metavar="ID",
            help="default: all",
        )
    parser.add_argument(
        "--ignore-gate", action="store_true", help="keep surfaces that were made against the gate"
    )


def analysis(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("group statistics", "For `group`, and the group level of `bids`.")
    group.add_argument(
        "--participants", type=Path, metavar="TABLE", help="CSV or TSV with a participant_id column"
    )
    group.add_argument("--formula", metavar="TEXT", help='a linear model, as in "thickness ~ group + age"')
    group.add_argument(
        "--fwhm",
        dest="fwhm_mm",
        type=millimetres,
        default=3.0,
        metavar="MM",
        help="of smoothing along the surface (default: 3)",
    )
    group.add_argument(
        "--permutations", type=positive, default=5000, metavar="N", help="default: %(default)s"
    )
    group.add_argument("--seed", type=natural, default=0, metavar="N", help="of the permutations")
    group.add_argument("--name", metavar="LABEL", help="of the model's folder (default: from the formula)")
