"""The masks that the brush works on. A saved one is an edit like any other."""

import shutil

import numpy as np

from PREEMACS.anatomy.damage import Damage
from PREEMACS.edits.mask_check import check_mask_edit
from PREEMACS.edits.masks import EditableMask, apply_edits
from PREEMACS.errors import InputError
from PREEMACS.execution.locks import running
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import checksum


def mask_to_paint(animal: OutputPaths, key: str, grid: Volume) -> tuple[bytes, str]:
    """Return a mask's voxels with x running fastest, and the version by which `save_painted` knows it."""
    mask = EditableMask(animal, key)
    return mask.read(mask.latest, grid).astype("u1").tobytes("F"), checksum(mask.latest)


def save_painted(animal: OutputPaths, key: str, grid: Volume, voxels: bytes, version: str) -> str:
    """Keep the voxels as the mask's edit, and return its new version. A refused edit changes nothing."""
    mask, labels = EditableMask(animal, key), np.frombuffer(voxels, "u1")
    if labels.size != grid.data.size or labels.max() > (max(Damage) if key == "damage" else 1):
        raise InputError(f"What was painted does not fit {mask.shown}: open the animal again.")
    with running(animal):
        if checksum(mask.latest) != version:
            raise InputError(f"{mask.latest} has changed since you opened it: open the animal again.")
        apply_edits(animal)
        earlier, edit = animal.edit(key), animal.edits / mask.shown.name
        kept = set_aside([earlier] if earlier else [], animal.out, "Replaced by a newer edit")
        try:
            grid.like(labels.reshape(grid.shape, order="F")).save(edit)
            apply_edits(animal)
            if key == "mask":
                check_mask_edit(animal)
        except Exception:
            edit.unlink(missing_ok=True)
            if earlier:
                shutil.move(kept[0], earlier)
            apply_edits(animal)
            raise
        return checksum(mask.latest)
