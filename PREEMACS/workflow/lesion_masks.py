"""A user's lesion mask, which is kept among the animal's edits and takes the place of the search."""

import logging
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.engine.ledger import Ledger
from PREEMACS.errors import InputError
from PREEMACS.io.damage_files import outline_on, read_outline
from PREEMACS.io.files import read_json
from PREEMACS.io.layout import OutputPaths
from PREEMACS.io.scans import read_volumes
from PREEMACS.io.volume import Volume
from PREEMACS.surface.stored import load_masked_head
from PREEMACS.workflow.edits import set_aside

MAX_DAMAGED_SHARE = 0.75  # of the brain mask: more than a whole hemisphere and the hindbrain

log = logging.getLogger(__name__)


def keep_lesion_mask(animal: OutputPaths, path: Path, may_move: bool) -> None:
    """Keep a copy of the mask. A new one sets aside the one before it, and any edit of the damage file.

    If Module 1 `may_move` the scan yet, a mask on an unknown grid is left for the damage stage to check.
    """
    outline, kept = read_outline(path), animal.lesion_mask
    can_check = animal.path("sidecar").exists() and (not may_move or _drawn_on(outline, animal))
    if can_check:
        outline = _on_first_run(outline, path, animal)
    if kept.exists() and _is_same(outline, Volume.load(kept)):
        return
    if can_check:
        _placed(outline, path, animal, load_masked_head(animal))
    for earlier in (kept, animal.edit("damage")):
        if earlier and earlier.exists():
            log.warning("%s takes the place of %s.", path, set_aside(earlier, animal))
    outline.save(kept)


def keep_dataset_mask(animal: OutputPaths, path: Path, redo: bool) -> None:
    """Keep a BIDS dataset's mask once, so that it undoes no later choice of the user's until it changes."""
    ledger = Ledger(animal.log / "dataset_lesion_mask.json")
    if not (animal.leaves_out_damage or redo):
        log.warning("%s is not used for the results of an earlier release: it needs --redo.", path)
    elif ledger.is_changed("Mask", path):
        keep_lesion_mask(animal, path, may_move=True)
        ledger.note({"Mask": path})


def lesion_labels(animal: OutputPaths, head: Brain) -> np.ndarray:
    """Return the kept lesion mask on the head's grid."""
    try:
        path = animal.lesion_mask
        return _placed(_on_first_run(Volume.load(path), path, animal), path, animal, head)
    except InputError as error:
        raise InputError(f"{error} Give that one to --lesion-mask, or delete this copy.") from None


def check_extent(labels: np.ndarray, head: Brain, path: Path) -> None:
    """Refuse an outline that is a brain mask, or its inverse."""
    for where, voxels in (("brain", head.mask), ("space around the brain", ~head.mask)):
        if (share := np.mean(labels[voxels] > 0)) > MAX_DAMAGED_SHARE:
            raise InputError(f"{path} covers {share:.0%} of the {where}: mark only the damage, and no more.")


def _drawn_on(outline: Volume, animal: OutputPaths) -> str | None:
    """Return the key of the first run's mask or the preprocessed one, if the outline has its grid."""
    grids = {key: read_volumes(animal.path(key))[0] for key in ("original_mask", "mask")}
    return next((key for key, grid in grids.items() if _has_same_grid(outline, grid)), None)


def _on_first_run(outline: Volume, path: Path, animal: OutputPaths) -> Volume:
    """Return an outline in the first run's coordinates, whichever scan it was drawn on."""
    to_output, drawn_on = _to_output(animal), _drawn_on(outline, animal)
    if drawn_on == "mask":
        # On the first run's own grid, it keeps its meaning when the working grid changes.
        raw = read_volumes(animal.path("original_mask"))[0]
        return raw.like(outline.moved(np.linalg.inv(to_output)).resampled(raw, order=0).data.astype("u1"))
    if not drawn_on and outline.data.any() and not np.allclose(to_output, np.eye(4)):
        log.warning(
            "%s has neither the first run's grid nor the preprocessed scan's, which is turned. "
            "It is taken to lie on the first run: check its outline in the report.",
            path,
        )
    return outline


def _to_output(animal: OutputPaths) -> np.ndarray:
    return np.array(read_json(animal.path("sidecar"))["InputToOutput"])


def _placed(outline: Volume, path: Path, animal: OutputPaths, head: Brain) -> np.ndarray:
    """Return the labels, on the head's grid, of an outline in the first run's coordinates."""
    outline = outline.moved(_to_output(animal))
    labels = outline_on(outline, head.scan, path)
    check_extent(labels, head, path)
    return labels


def _has_same_grid(first: Volume, second: Volume) -> bool:
    own, other = (np.sort(one.corners_mm(), axis=0) for one in (first, second))  # in any storage order
    return np.allclose(own, other, atol=0.01) and sorted(first.shape) == sorted(second.shape)


def _is_same(first: Volume, second: Volume) -> bool:
    return np.allclose(first.affine, second.affine, atol=1e-3) and np.array_equal(first.data, second.data)
