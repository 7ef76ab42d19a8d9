"""Taking the user's edits along when a header correction or a new first run moves the scan under them."""

import shutil

import numpy as np

from PREEMACS.edits.masks import EditableMask
from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import EDITABLE, SCAN, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.roll import first_run
from PREEMACS.system.files import checksum, read_json, read_json_or_nothing, write_json


def move_edits(draft: Draft) -> None:
    """Give the draft edits of its own, on its new grid. The swap then sets the present ones aside."""
    old, new = draft.finished, draft.paths
    masks = {EditableMask(old, key): edit for key in EDITABLE if (edit := old.edit(key))}
    outline = read_json_or_nothing(old.lesion_placement) if old.lesion_mask.exists() else {}
    is_outlined = bool(outline) and outline["Mask"] == checksum(old.lesion_mask)
    if draft.has_own_edits or not ((masks or is_outlined) and _has_head(old) and _has_head(new)):
        return
    before, after = (np.array(read_json(one.path("sidecar"))["InputToOutput"]) for one in (old, new))
    matrix = after @ np.linalg.inv(before)
    if first_run(old) != first_run(new):
        matrix = _aligned(old, new, matrix)
    elif not masks or np.allclose(before, after, atol=1e-3):
        return
    old_grid, new_grid = (Volume.load(one.automatic("mask")) for one in (old, new))
    shutil.rmtree(folder := draft.folder / ".edits", ignore_errors=True)
    shutil.copytree(old.edits, folder)
    for mask, edit in masks.items():
        for path in (edit, mask.placement):
            (folder / path.relative_to(old.edits)).unlink(missing_ok=True)
        for path, place in ((edit, old.edits / mask.shown.name), (mask.drawn_on, mask.drawn_on)):
            if path.exists():
                drawn = old_grid.like(mask.read(path, old_grid).astype("u1")).moved(matrix)
                moved = drawn.resampled(new_grid, order=0).data.astype("u1")
                new_grid.like(moved).save(folder / place.relative_to(old.edits))
    if is_outlined:
        to_first = np.linalg.inv(after) @ matrix @ before @ outline["ToFirstRun"]
        outline |= {"FirstRun": first_run(new), "ToFirstRun": to_first.tolist()}
        write_json(folder / old.lesion_placement.relative_to(old.edits), outline)
    folder.rename(draft.folder / "edits")


def _aligned(old: OutputPaths, new: OutputPaths, by_headers: np.ndarray) -> np.ndarray:
    """Return the matrix from the old head's mm to the new one's. `by_headers` mirrors and scales it."""
    from PREEMACS.anatomy.template import Template  # slow imports, and seldom needed
    from PREEMACS.preprocessing.alignment import between_heads

    earlier = [Volume.load(path).moved(by_headers) for path in (*old.paths(SCAN), old.automatic("mask"))]
    later = [Volume.load(path) for path in (*new.paths(SCAN), new.automatic("mask"))]
    if (rigid := between_heads(earlier, later, Template())) is None:
        raise InputError(
            f"The new scan of {old.name} cannot be aligned with the one that it was edited on: "
            "check that it is of this animal, or add --replace to set the edits aside."
        )
    return rigid @ by_headers


def _has_head(animal: OutputPaths) -> bool:
    record = Record.of(animal)
    return all(
        record.is_as_written(animal.key(path)) for path in (animal.path("sidecar"), animal.automatic("mask"))
    )
