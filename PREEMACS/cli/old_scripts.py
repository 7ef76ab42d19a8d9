"""M1, BM and M3, with the flags of the 2021 scripts."""

import os
import re
import sys
from argparse import ArgumentParser
from pathlib import Path

from PREEMACS.api.modules import preprocess, reconstruct
from PREEMACS.cli import parents
from PREEMACS.cli.parents import Commands, add_command
from PREEMACS.errors import InputError
from PREEMACS.execution.settings import Execution
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.surface_engines import ENGINES
from PREEMACS.workflow.settings import Settings


def add_commands(commands: Commands) -> None:
    shared = parents.voxel_size(), parents.cores()
    parser = add_command(commands, "M1", "the 2021 script: preprocessing", m1, preprocess, *shared)
    parser.add_argument("-id", dest="name", required=True, metavar="ID", help="The animal's name.")
    parser.add_argument("-t1_path", dest="t1", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "-t2_path", dest="t2", type=Path, metavar="DIR", help="The folder of T2w runs, if any."
    )
    parser.add_argument("-out_path", dest="out", type=Path, required=True, metavar="OUT")
    parser.add_argument("-sphinx", action="store_true")
    places = parser.add_mutually_exclusive_group()
    places.add_argument("-mc", dest="commissures", nargs="*", type=float, metavar="N")
    places.add_argument("-mcc", type=Path, metavar="FILE", help="A file with the six numbers of -mc.")
    parser.add_argument(
        "-av_FS", "-average_FS", action="store_true", help="Accepted: runs are always averaged."
    )
    parser.add_argument("-qc_LR", action="store_true", help="Say where to check the side of the marker.")
    parser.add_argument("-tmp", action="store_true", help="Accepted: what M1 makes is always kept.")
    parser.add_argument("--flip-lr", action="store_true")
    parser.add_argument("--redo", action="store_true")
    parser.add_argument("--replace", action="store_true")

    add_command(commands, "BM", "the 2021 script: brain mask", bm, preprocess, _after_m1())

    parser = add_command(commands, "M3", "the 2021 script: surfaces", m3, reconstruct, _after_m1())
    parser.add_argument("--engine", choices=ENGINES)
    parser.add_argument("--ignore-gate", action="store_true")
    parser.add_argument("--redo", action="store_true")


def _after_m1() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[parents.cores()])
    parser.add_argument("name", metavar="ID", help="The -id of M1.")
    parser.add_argument("out", type=Path, metavar="OUT", help="The -out_path of M1.")
    return parser


def m1(
    name: str,
    out: Path,
    t1: Path,
    t2: Path | None,
    sphinx: bool,
    flip_lr: bool,
    voxel_size: list[float] | None,
    commissures: list[float] | None,
    mcc: Path | None,
    qc_LR: bool,
    redo: bool,
    replace: bool,
    nprocs: int | None,
    **_without_effect: bool,
) -> None:
    from PREEMACS.commands.old_scripts import OldFolder

    if commissures == []:
        print("-mc has no coordinates, so the brain is found without them.", file=sys.stderr)
    folder = OldFolder.named(out, name)
    places = _read_numbers(mcc) if mcc else commissures or None
    corrections = Corrections.checked(sphinx, None, flip_lr, voxel_size, places)
    folder.preprocess(t1, t2, corrections, Settings(Execution(nprocs), redo=redo, replace=replace))
    if qc_LR:
        print("Check the marker in the report. If it is on the wrong side, repeat with --flip-lr.")
    print(f"Report: {folder.animal.report}")


def bm(name: str, out: Path, nprocs: int | None) -> None:
    from PREEMACS.commands.old_scripts import NAMES, OldFolder

    folder = OldFolder.named(out, name)
    folder.draw_mask(Execution(nprocs))
    print(f"Mask: {folder.path / NAMES['mask']}")


def m3(name: str, out: Path, engine: str | None, ignore_gate: bool, redo: bool, nprocs: int | None) -> None:
    from PREEMACS.commands.old_scripts import OldFolder

    settings = Settings(Execution(nprocs), engine=engine, ignore_gate=ignore_gate, redo=redo)
    folder = OldFolder.named(out, name)
    subjects_dir = Path(os.environ.get("SUBJECTS_DIR") or out / "freesurfer")
    print(f"Surfaces: {folder.reconstruct(subjects_dir, settings)}")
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
