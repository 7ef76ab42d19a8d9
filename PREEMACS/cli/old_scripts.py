"""M1, BM and M3, with the flags of the 2021 scripts."""

import os
import re
import sys
from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError


def m1_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-id", dest="name", required=True, metavar="ID")
    parser.add_argument("-t1_path", dest="t1", required=True, type=Path, metavar="DIR", help="the T1w runs")
    parser.add_argument("-t2_path", dest="t2", type=Path, metavar="DIR", help="the T2w runs, if any")
    parser.add_argument("-out_path", dest="out", required=True, type=Path, metavar="OUT")
    parser.add_argument("-sphinx", action="store_true", help="as --sphinx, which is seldom needed")
    crop = parser.add_mutually_exclusive_group()
    crop.add_argument(
        "-mc",
        dest="commissures",
        nargs="*",
        type=float,
        metavar="N",
        help="as --commissures: six voxel indices",
    )
    crop.add_argument("-mcc", dest="commissure_file", type=Path, metavar="FILE", help="a file with those six")
    parser.add_argument(
        "-av_FS", "-average_FS", action="store_true", help="accepted: runs are always averaged"
    )
    parser.add_argument("-qc_LR", action="store_true", help="say where to check the side of the marker")
    parser.add_argument("-tmp", action="store_true", help="accepted: what M1 makes is always kept")
    parser.add_argument("--flip-lr", action="store_true", default=SUPPRESS, help="as in `preemacs run`")
    parser.add_argument(
        "--voxel-size", nargs="+", type=float, default=SUPPRESS, metavar="MM", help="likewise"
    )


def animal_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="ID")
    parser.add_argument("out", type=Path, metavar="OUT", help="the -out_path of M1")


def m1(
    name: str, out: Path, commissures: list[float] | None, commissure_file: Path | None, **options: Any
) -> None:
    from PREEMACS.commands.old_scripts import OldFolder

    _, asks_for_marker, _ = (options.pop(flag) for flag in ("av_FS", "qc_LR", "tmp"))
    if commissures == []:
        print("-mc has no coordinates, so the brain is found without them.", file=sys.stderr)
    folder = OldFolder.named(out, name)
    folder.preprocess(
        commissures=_read_numbers(commissure_file) if commissure_file else commissures or None, **options
    )
    if asks_for_marker:
        print("Check the marker in the report. If it is on the wrong side, repeat with --flip-lr.")
    print(f"Report: {folder.animal.report}")


def bm(name: str, out: Path, nprocs: int | None) -> None:
    from PREEMACS.commands.old_scripts import NAMES, OldFolder

    folder = OldFolder.named(out, name)
    folder.draw_mask(nprocs)
    print(f"Mask: {folder.path / NAMES['mask']}")


def m3(name: str, out: Path, **options: Any) -> None:
    from PREEMACS.commands.old_scripts import OldFolder

    folder = OldFolder.named(out, name)
    subjects_dir = Path(os.environ.get("SUBJECTS_DIR") or out / "freesurfer")
    print(f"Surfaces: {folder.reconstruct(subjects_dir, **options)}")
    print(f"Report: {folder.animal.report}")


def _read_numbers(path: Path) -> list[float]:
    try:
        text = path.read_bytes().replace(b"\0", b"").decode("ascii", "ignore")
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}): check the path.") from None
    if len(numbers := re.findall(r"(?<![\w.])-?\d+(?:\.\d*)?", text)) != 6:
        raise InputError(
            f"{path} holds {len(numbers)} numbers: write three voxel indices for each commissure."
        )
    return list(map(float, numbers))
