"""Reading and checking label volumes, with the tables of names beside them."""

import logging
import re
from math import prod
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.headers import open_image
from PREEMACS.formats.sidecars import stem
from PREEMACS.formats.surface_files import MAX_LABEL, counts_from_zero, is_no_region
from PREEMACS.image.limits import MAX_STACKED_RUNS
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.neighbours import Neighbours
from PREEMACS.outputs.layout import OWN_SEGMENTATIONS
from PREEMACS.references.atlas import Atlas, Region
from PREEMACS.references.file_names import entity
from PREEMACS.references.label_patterns import holds_labels
from PREEMACS.references.nmt_versions import OLDER, REMEDY, check_origin, fills_nmt, names_older_nmt
from PREEMACS.references.region_names import read_regions
from PREEMACS.scans.reading import read_volumes
from PREEMACS.scans.scan_files import scan_files

MIN_SHARE_IN_BRAIN = 0.8  # with fewer of its voxels in or beside NMT's brain, an atlas is in another space

log = logging.getLogger(__name__)


def check_header(path: Path) -> None:
    """Refuse a file that cannot be an atlas, without reading its voxels."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: pass the image itself.")
    image = open_image(scan_files([path])[0], is_anatomical=False)
    if (count := prod(image.shape[3:])) > MAX_STACKED_RUNS:
        raise InputError(
            f"{path} holds {count:,} volumes, and the limit for an atlas is {MAX_STACKED_RUNS} levels: "
            "pass one volume with a number for each region."
        )


def read_levels(path: Path) -> list[Volume]:
    """Read a label image as one volume, or as one for each level of a hierarchy."""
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
    name = entity(path, "seg", "atlas") or re.sub(r"[^A-Za-z0-9]", "", stem(path))
    if not name or name.lower() in OWN_SEGMENTATIONS:
        raise InputError(f"{path} cannot give its name to an atlas: rename it, as in MyAtlas.nii.gz.")
    if names_older_nmt(path) and not fills_nmt(levels[0]):
        raise InputError(f"{path} is named for {OLDER}: {REMEDY}, or rename it if it is there.")
    check_origin(levels[0], path)
    if not holds_labels(Neighbours.in_volume(levels[0].data), path, is_declared=True):
        raise InputError(
            f"{path} has graded values, as a probability or a scan does, and no regions: "
            "pass a volume with one number for each region."
        )
    near_brain = brain.like(brain.data > 0).padded().smoothed(1.0)
    for level in levels:
        if np.mean(near_brain.sample(level.points_mm(level.data > 0.5)) > 0.05) < MIN_SHARE_IN_BRAIN:
            raise InputError(f"{path} does not overlay the brain of NMT v2: warp it to that space first.")
    regions = regions_beside(path, {int(n) for level in levels for n in np.unique(level.data.round()) if n})
    names = [f"{name}{n}" for n in range(1, len(levels) + 1)] if len(levels) > 1 else [name]
    return [Atlas.of(own, level, regions) for own, level in zip(names, levels, strict=True)]


def regions_beside(path: Path, numbers: set[int]) -> dict[int, Region]:
    """Read the regions of a label volume's `numbers` from the table of the same name, if there is one."""
    if not (table := table_beside(path)):
        return {}
    regions = _counted_as(numbers, read_regions(table), table, path)
    if unnamed := numbers - set(regions):
        log.warning("%s has no name for %d labels, such as %d.", table, len(unnamed), min(unnamed))
    return regions


def table_beside(path: Path) -> Path | None:
    tables = (path.with_name(f"{stem(path)}.{end}") for end in ("tsv", "csv", "txt", "xml"))
    return next(filter(Path.exists, tables), None)


def _counted_as(numbers: set[int], regions: dict[int, Region], table: Path, image: Path) -> dict[int, Region]:
    """Renumber a table that clearly starts one off from its image, and refuse one where that is unclear."""
    first, last, numbers = min(regions), max(regions), {number for number in numbers if number > 0}
    if counts_from_zero({number: region.name for number, region in regions.items()}, numbers):
        return {number + 1: region for number, region in regions.items()}
    starts_blank = is_no_region(regions[first].name)
    if first == 0 and not starts_blank:
        raise InputError(
            f"{table} calls 0 {regions[0].name!r}, which is no region in {image.name}, so every name may be "
            "off by one: number the regions from 1 in both, and call 0 background."
        )
    is_one_longer = first == 1 and len(regions) == last > 1 and numbers == set(range(1, last))
    if is_one_longer and table.suffix != ".xml":  # FSL's XML states how it counts
        if starts_blank:
            return {number - 1: region for number, region in regions.items()}
        raise InputError(
            f"{table} counts from 1 to {last} and {image.name} from 0 to {last - 1}, so every name may be "
            f"off by one: number the regions from 1 in both, or delete row {last} if the image lacks it."
        )
    return regions
