"""Reading label volumes and the tables of their names."""

import csv
import re
from pathlib import Path

import numpy as np

from PREEMACS.atlases.atlas import Atlas, Region
from PREEMACS.errors import InputError
from PREEMACS.io.layout import OWN_SEGMENTATIONS
from PREEMACS.io.scans import read_volumes
from PREEMACS.io.user_tables import DELIMITERS, decoded
from PREEMACS.io.volume import Volume

MAX_LABEL = 2**24  # beyond this, 32-bit floats skip whole numbers
MIN_SHARE_IN_BRAIN = 0.8
INDEX_COLUMNS, NAME_COLUMNS = ("index", "id", "number", "value", "label"), ("abbreviation", "name", "label")
INDEX = re.compile(r"(\d+)([.,]0+)?")


def read_levels(path: Path) -> list[Volume]:
    """One volume, or one for each level of a hierarchy."""
    levels = [volume.like(np.nan_to_num(volume.data)) for volume in read_volumes(path)]
    for data in (level.data for level in levels):
        if data.min() < 0 or not 0 < data.max() <= MAX_LABEL or abs(data - data.round()).max() > 0.01:
            raise InputError(
                f"{path} is not a label volume: it must hold whole numbers from 1 up, and 0 for no region."
            )
    return levels


def read_regions(path: Path) -> dict[int, Region]:
    """From lines of a number and a name, under a header or not, as in BIDS, AFNI and FreeSurfer."""
    lines = [line for line in decoded(path).splitlines() if line.strip() and line.lstrip()[0] != "#"]
    delimiter = max(DELIMITERS, key=lambda mark: sum(mark in line for line in lines))
    if sum(delimiter in line for line in lines) > len(lines) / 2:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    else:
        rows = [_words(line) for line in lines]
    regions: dict[int, Region] = {}
    index, name, full_name = 0, 1, None
    for row in rows:
        cells, header = dict(enumerate(row)), [cell.lower().replace(" ", "_") for cell in row]
        if (number := INDEX.fullmatch(cells.get(index, ""))) and cells.get(name):
            region = Region(" ".join(cells[name].split()), cells.get(full_name or -1) or None)
            if regions.setdefault(int(number[1]), region) != region:
                raise InputError(f"{path} gives label {number[1]} two names: delete one of the lines.")
        elif not regions and (found := _columns(header)):
            index, name, full_name = found
    if not regions:
        raise InputError(f"{path} names no label: give it the columns index and name, or move it away.")
    return regions


def custom_atlases(path: Path, brain: Volume) -> list[Atlas]:
    """Named after the file. A table of the same name, if there is one, names the regions."""
    levels = read_levels(path)
    stem = re.sub(r"(\.nii)?\.\w+$", "", path.name, flags=re.IGNORECASE)
    entity = re.search(r"(?:^|_)(?:seg|atlas)-([A-Za-z0-9]+)", stem)
    name = entity[1] if entity else re.sub(r"[^A-Za-z0-9]", "", stem)
    if not name or name.lower() in OWN_SEGMENTATIONS:
        raise InputError(f"{path} cannot give its name to an atlas: rename it, as in MyAtlas.nii.gz.")
    near_brain = brain.like(brain.data > 0).padded().smoothed(1.0)
    for level in levels:
        if np.mean(near_brain.sample(level.points_mm(level.data > 0.5)) > 0.05) < MIN_SHARE_IN_BRAIN:
            raise InputError(f"{path} does not overlay the brain of NMT v2: warp it to that space first.")
    tables = [table for end in ("tsv", "csv", "txt") if (table := path.with_name(f"{stem}.{end}")).exists()]
    regions = read_regions(tables[0]) if tables else {}
    names = [f"{name}{n}" for n in range(1, len(levels) + 1)] if len(levels) > 1 else [name]
    return [Atlas.of(own, level, regions) for own, level in zip(names, levels, strict=True)]


def _words(line: str) -> list[str]:
    """A name may have spaces. FreeSurfer's tables follow it with four numbers for a colour."""
    return re.sub(r"(\s+\d+){4}\s*$", "", line).split(maxsplit=1)


def _columns(header: list[str]) -> tuple[int, int, int | None] | None:
    """Those of the index, the name and the full name, if this is a header."""
    indices = [header.index(column) for column in INDEX_COLUMNS if column in header]
    names = [header.index(column) for column in (*NAME_COLUMNS, "full_name") if column in header]
    if not indices or not (names := [n for n in names if n != indices[0]]):
        return None
    return indices[0], names[0], names[1] if len(names) > 1 else None
