"""The steps of the patched recon-all, as freesurfer_patches/ lists them."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from PREEMACS.system.files import read_table
from PREEMACS.system.resources import data_folder

OWN = "@"  # starts the command of a step that is one of our functions
HEMISPHERES = {"L": "lh", "R": "rh"}
FILL_VALUES = {"lh": 255, "rh": 127}


@dataclass(frozen=True)
class Step:
    """One command of the patched recon-all, with its paths relative to the subject's folder."""

    title: str
    command: tuple[str, ...]
    reads: tuple[str, ...]
    writes: tuple[str, ...]

    @property
    def is_own(self) -> bool:
        return self.command[0].startswith(OWN)

    @property
    def name(self) -> str:
        """The name of the step's first output, which no other step writes."""
        return Path(self.writes[0]).name

    @property
    def line(self) -> str:
        if self.is_own:
            return f"# PREEMACS writes {' '.join(self.writes)} ({self.command[0].removeprefix(OWN)})"
        return shlex.join(self.command)


def patch_files() -> tuple[Path, Path]:
    """Return the paths of the table of steps and of the expert options."""
    folder = data_folder("freesurfer_patches")
    return folder / "steps.tsv", folder / "expert.opts"


def shipped_tiff(side: str) -> Path:
    return data_folder("freesurfer_patches") / f"{HEMISPHERES[side]}.parameterization.tif"


def plan(version: int, subject: str, has_t2: bool) -> list[Step]:
    """Return the steps in the table's order. Consecutive one-sided rows run left first, then right."""
    table, expert = patch_files()
    options, scans = expert_options(expert), "T1w+T2w" if has_t2 else "T1w"
    rows = [
        row
        for row in read_table(table)
        if row["command"] and str(version) in row["versions"].split() and row["scans"] in ("any", scans)
    ]
    return [
        _step(row, options, subject=subject, hemi=hemi, fill=FILL_VALUES.get(hemi))
        for row, hemi in _with_hemispheres(rows)
    ]


def expert_options(path: Path) -> dict[str, list[str]]:
    """Read the extra options of each program. As in recon-all, a line with # anywhere is a comment."""
    lines = (line.split() for line in path.read_text("utf-8").splitlines() if "#" not in line)
    return {words[0]: words[1:] for words in lines if words}


def _with_hemispheres(rows: list[dict[str, str]]) -> Iterator[tuple[dict[str, str], str]]:
    for is_sided, group in groupby(rows, lambda row: "{hemi}" in row["writes"]):
        run = list(group)
        yield from ((row, hemi) for hemi in (FILL_VALUES if is_sided else [""]) for row in run)


def _step(row: dict[str, str], options: dict[str, list[str]], **names: object) -> Step:
    expert = " ".join(options.get(row["command"].split()[0], []))
    command, reads, writes = (
        tuple(row[column].format(expert=expert, **names).split()) for column in ("command", "reads", "writes")
    )
    return Step(row["step"], command, reads, writes)
