"""Users' corrections. They live in an animal's `edits` folder, which no stage ever writes to."""

import logging
import shutil
from itertools import count
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.io.files import atomic, checksum, read_json, write_json
from PREEMACS.io.layout import EDITABLE, Animal
from PREEMACS.io.scans import read_scans
from PREEMACS.io.volume import Volume

log = logging.getLogger(__name__)


def read_mask(path: Path, grid: Volume, animal: Animal) -> np.ndarray:
    """Read as users' scans are, since editors change the storage order and the data type."""
    mask = read_scans([path])[0].volume
    inside = mask.like(mask.data > 0.5 * min(mask.data.max(), 1))
    on_grid = inside.resampled(grid, order=0).data > 0
    if on_grid.sum() * grid.voxel_mm3 < 0.9 * inside.data.sum() * mask.voxel_mm3:
        raise InputError(f"{path} does not overlay {animal.path('t1').name}: draw it on that image.")
    return on_grid


def collect_edits(animal: Animal) -> None:
    """Copy each mask that was corrected in place into `edits`, before any stage can replace it."""
    for key, stage in EDITABLE.items():
        path, record_path = animal.path(key), animal.log / f"{stage}.json"
        if not (path.exists() and record_path.exists()):
            continue
        record, now = read_json(record_path), checksum(path)
        if "Editable" in record:
            changed = record["Editable"].get(key, now) != now
        else:  # version 0.1 kept no checksum of what it wrote
            changed = path.stat().st_mtime > record_path.stat().st_mtime + 2
        if changed:
            _adopt(path, animal, key)
            write_json(record_path, record | {"Editable": {key: now}})
    used = [animal.edit(key) for key in EDITABLE]
    for path in sorted(animal.edits.glob("[!.]*")):
        if path.is_file() and path not in used:
            names = " or ".join(animal.path(key).name for key in EDITABLE)
            log.warning("%s is not used: name an edit %s.", path, names)


def _adopt(path: Path, animal: Animal, key: str) -> None:
    if earlier := animal.edit(key):
        places = (animal.edits / "earlier" / f"{number}_{earlier.name}" for number in count(1))
        place = next(place for place in places if not place.exists())
        place.parent.mkdir(exist_ok=True)
        earlier.rename(place)
    with atomic(animal.edits / path.name) as partial:
        shutil.copyfile(path, partial)
    log.info("%s was changed, and is kept as an edit in %s", path.name, animal.edits)
