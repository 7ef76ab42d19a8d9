"""M1, BM and M3, with the flags of the 2021 scripts."""

import os
import re
import sys
from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError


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
