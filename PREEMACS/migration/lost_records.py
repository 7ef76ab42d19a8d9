"""Stand-ins for the records that an animal of format 1 has lost, so that its results can still be read."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.template import Template
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.references.store import ReferenceStore
from PREEMACS.system.files import checksum

UNKNOWN_METHOD = 0
MODULE_1 = (
    *("t1", "t2", "sidecar", "t2_sidecar", "mask", "original_mask", "original_mask_sidecar"),
    *("mask_uncertainty", "mask_uncertainty_sidecar", "from_original", "to_original"),
)


def guessed_records(animal: OutputPaths, kept: Collection[str]) -> dict[str, dict[str, Any]]:
    """Return records that take the files as they are. A command that reaches such a stage redoes it."""
    if FIRST_STAGE in kept or not animal.path("sidecar").exists():
        return {}
    first = [path for path in animal.paths(*MODULE_1) if path.exists()]
    records = {FIRST_STAGE: _record(animal, first, [])}
    if not kept:
        files = sorted({*animal.anat.glob(f"{animal.name}_*")} - {*first})
        later = [path for path in files if path in animal.all_paths() or "_seg-" in path.name]
        store, template = ReferenceStore(animal.out), Template(animal.sourcedata / "template")
        read = *first, animal.lesion_mask, template.t1_path, *store.atlas_files, *store.surface_atlas_files
        records["register"] = _record(animal, later, [path for path in read if path.exists()])
        if animal.path("lobe_table").exists() or animal.average.change_sidecar in files:
            last = "change" if isinstance(animal, AveragePaths) else "regions"
            records |= {name: _record(animal, [], []) for name in ("cortex", last)}
    return records


def _record(animal: OutputPaths, written: list[Path], read: list[Path]) -> dict[str, Any]:
    roles = {"lesion mask" if path == animal.lesion_mask else path.name: path for path in read}
    return {
        "Method": UNKNOWN_METHOD,
        "Inputs": {role: checksum(path) for role, path in roles.items()},
        "Files": {role: path.name for role, path in roles.items()},
        "Outputs": [path.relative_to(animal.out).as_posix() for path in written],
    }
