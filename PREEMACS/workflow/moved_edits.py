"""Taking the user's edits along when a header correction turns, mirrors or resizes the scan under them."""

import shutil

import numpy as np

from PREEMACS.io.files import read_json
from PREEMACS.io.layout import EDITABLE, OutputPaths
from PREEMACS.io.volume import Volume
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.record import Record
from PREEMACS.workflow.edits import EditableMask


def move_edits(draft: Draft) -> None:
    """Give the draft edits of its own, on its new grid. The swap then sets the present ones aside."""
    old, new = draft.finished, draft.paths
    masks = {EditableMask(old, key): edit for key in EDITABLE if (edit := old.edit(key))}
    if draft.has_own_edits or not (masks and _has_head(old) and _has_head(new)):
        return
    before, after = (np.array(read_json(one.path("sidecar"))["InputToOutput"]) for one in (old, new))
    if np.allclose(before, after, atol=1e-3):
        return
    old_grid, new_grid = (Volume.load(one.automatic("mask")) for one in (old, new))
    shutil.rmtree(folder := draft.folder / ".edits", ignore_errors=True)
    shutil.copytree(old.edits, folder)
    for mask, edit in masks.items():
        for path in (edit, mask.placement):
            (folder / path.relative_to(old.edits)).unlink(missing_ok=True)
        for path, place in ((edit, old.edits / mask.shown.name), (mask.drawn_on, mask.drawn_on)):
            if path.exists():
                drawn = old_grid.like(mask.read(path, old_grid).astype("u1")).moved(
                    after @ np.linalg.inv(before)
                )
                moved = drawn.resampled(new_grid, order=0).data.astype("u1")
                new_grid.like(moved).save(folder / place.relative_to(old.edits))
    folder.rename(draft.folder / "edits")


def _has_head(animal: OutputPaths) -> bool:
    record = Record.of(animal)
    return all(
        record.is_as_written(animal.key(path)) for path in (animal.path("sidecar"), animal.automatic("mask"))
    )
