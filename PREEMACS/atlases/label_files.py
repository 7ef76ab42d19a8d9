"""Reading label volumes."""

import logging
import re
from pathlib import Path

import numpy as np

from PREEMACS.atlases.atlas import Atlas, Region
from PREEMACS.atlases.region_names import read_regions
from PREEMACS.errors import InputError
from PREEMACS.io.layout import OWN_SEGMENTATIONS
from PREEMACS.io.scans import read_volumes
from PREEMACS.io.surface_files import MAX_LABEL
from PREEMACS.io.volume import Volume

MIN_SHARE_IN_BRAIN = 0.8

log = logging.getLogger(__name__)


def read_levels(path: Path) -> list[Volume]:
    """Read a label image as one volume, or as one for each level of a hierarchy."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: pass the image itself.")
    levels = [volume.like(np.nan_to_num(volume.data)) for volume in read_volumes(path)]
    for data in (level.data for level in levels):
        if data.min() < 0 or not 0 < data.max() <= MAX_LABEL or abs(data - data.round()).max() > 0.01:
            raise InputError(
                f"{path} is not a label volume: it must hold whole numbers from 1 up, and 0 for no region."
            )
    return levels


def custom_atlases(path: Path, brain: Volume) -> list[Atlas]:
    """Read a user's atlas, named after its file. A table of the same name may name its regions."""
    levels = read_levels(path)
    stem = _stem(path)
    entity = re.search(r"(?:^|_)(?:seg|atlas)-([A-Za-z0-9]+)", stem)
    name = entity[1] if entity else re.sub(r"[^A-Za-z0-9]", "", stem)
    if not name or name.lower() in OWN_SEGMENTATIONS:
        raise InputError(f"{path} cannot give its name to an atlas: rename it, as in MyAtlas.nii.gz.")
    near_brain = brain.like(brain.data > 0).padded().smoothed(1.0)
    for level in levels:
        if np.mean(near_brain.sample(level.points_mm(level.data > 0.5)) > 0.05) < MIN_SHARE_IN_BRAIN:
            raise InputError(f"{path} does not overlay the brain of NMT v2: warp it to that space first.")
    regions = regions_beside(path, {int(n) for level in levels for n in np.unique(level.data.round()) if n})
    names = [f"{name}{n}" for n in range(1, len(levels) + 1)] if len(levels) > 1 else [name]
    return [Atlas.of(own, level, regions) for own, level in zip(names, levels, strict=True)]


def regions_beside(path: Path, numbers: set[int]) -> dict[int, Region]:
    """Read the table that has a label volume's name, if there is one."""
    tables = [
        own for end in ("tsv", "csv", "txt") if (own := path.with_name(f"{_stem(path)}.{end}")).exists()
    ]
    regions = read_regions(tables[0]) if tables else {}
    if regions and (unnamed := numbers - set(regions)):
        log.warning("%s has no name for %d labels, such as %d.", tables[0], len(unnamed), min(unnamed))
    return regions


def _stem(path: Path) -> str:
    return re.sub(r"(\.nii)?\.\w+$", "", path.name, flags=re.IGNORECASE)
