"""A user's lesion mask, which is kept among the animal's edits and takes the place of the search."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record, note
from PREEMACS.outputs.roll import first_run
from PREEMACS.outputs.source import FIRST_STAGE, checksums_of
from PREEMACS.scans.damage_files import outline_on, read_outline
from PREEMACS.scans.reading import read_volumes
from PREEMACS.surface.stored import load_masked_head
from PREEMACS.system.files import checksum, read_json, read_json_or_nothing, write_json

DATASET_MASK = "DatasetLesionMask"  # the record's note with the checksum of the last such mask that was kept
BESIDE_BRAIN_MM = 2.0  # the mask often leaves a cavity out
MAX_DAMAGED_SHARE = 0.75  # of the brain mask: more than a whole hemisphere and the hindbrain


def keep_lesion_mask(animal: OutputPaths, path: Path, scans: Sequence[Path]) -> None:
    """Keep a copy of the mask. A new one sets aside the one before it, and any edit of the damage file.

    If Module 1 has yet to run on these `scans`, the mask is left for the damage stage to check.
    """
    outline, kept = read_outline(path), animal.lesion_mask
    if kept.exists() and _is_same(outline, Volume.load(kept)):
        return
    record = Record.of(animal)
    is_whole = FIRST_STAGE in record.stages and not record.damaged(FIRST_STAGE, only_read=True)
    can_check = is_whole and (not scans or first_run(animal) in checksums_of(scans[0]))
    if can_check:
        _placed(outline, _placement(outline, path, animal), path, animal, load_masked_head(animal))
    set_aside(filter(None, (kept, animal.edit("damage"))), animal.out, f"Replaced by {path}")
    outline.save(kept)
    if can_check:  # now, since Module 1 may be about to change its grid
        noted_placement(animal)


def keep_dataset_mask(animal: OutputPaths, paths: Sequence[Path], scans: Sequence[Path]) -> None:
    """Copy a BIDS dataset's mask only when it is new or changed, so that a user's later mask stays."""
    (path, *others), taken = paths, Record.of(animal.finished).notes.get(DATASET_MASK)
    if others:
        kept = animal.lesion_mask.exists() and Volume.load(animal.lesion_mask)
        is_users_own = kept and not any(_is_same(read_outline(one), kept) for one in paths)
        if not is_users_own:
            raise InputError(f"{path} and {others[0]} outline lesions of one scan: join them in one.")
    elif checksum(path) != taken or (
        animal.edits != animal.finished.edits and not animal.lesion_mask.exists()
    ):
        keep_lesion_mask(animal, path, scans)
        note(animal.finished, DATASET_MASK, checksum(path))


def lesion_labels(animal: OutputPaths, head: Brain) -> np.ndarray:
    """Return the kept lesion mask on the head's grid."""
    try:
        path = animal.lesion_mask
        return _placed(Volume.load(path), noted_placement(animal), path, animal, head)
    except InputError as error:
        raise InputError(f"{error} Give that one to --lesion-mask, or delete this copy.") from None


def check_extent(labels: np.ndarray, head: Brain, path: Path) -> None:
    """Refuse an outline that is a brain mask or its inverse, or that lies elsewhere than on this brain."""
    if labels.any() and head.scan.like(head.mask).signed_distance_mm()[labels > 0].min() > BESIDE_BRAIN_MM:
        raise InputError(f"{path} touches no brain: draw the damage on this animal's scan.")
    for where, voxels in (("brain", head.mask), ("space around the brain", ~head.mask)):
        if (share := np.mean(labels[voxels] > 0)) > MAX_DAMAGED_SHARE:
            raise InputError(f"{path} covers {share:.0%} of the {where}: mark only the damage, and no more.")


def noted_placement(animal: OutputPaths) -> dict[str, Any]:
    """Return the kept mask's placement. It is worked out once, so that it outlasts the working grid."""
    kept, path = animal.lesion_mask, animal.lesion_placement
    first = first_run(animal)
    if read_json_or_nothing(path).get("Mask") != checksum(kept):
        write_json(
            path, {"Mask": checksum(kept), "FirstRun": first} | _placement(Volume.load(kept), kept, animal)
        )
    if (placement := read_json(path)).get("FirstRun") not in (None, first):
        raise InputError(f"{kept} was drawn on another first run: outline the damage on this one.")
    return placement


def _placement(outline: Volume, path: Path, animal: OutputPaths) -> dict[str, Any]:
    """Return the matrix from an outline's mm to the first run's, by the grid that it was drawn on.

    An outline on an unknown grid is taken to be in whichever of the two frames puts it on the brain:
    that of the first run, or that of the preprocessed scan.
    """
    brains = [read_volumes(animal.path(key))[0] for key in ("original_mask", "mask")]
    matrices = np.eye(4), np.linalg.inv(_to_output(animal))
    fits = [_has_same_grid(outline, brain) for brain in brains]
    if not any(fits) and outline.data.any() and not np.allclose(*matrices):
        fits = [bool(brain.padded().sample(outline.points_mm(outline.data > 0)).any()) for brain in brains]
        if all(fits):
            raise InputError(
                f"{path} has neither the first run's grid nor that of the preprocessed scan, which is "
                "turned, and it meets the brain in both: save it on the whole grid that it was drawn on."
            )
    return {"ToFirstRun": matrices[int(np.argmax(fits))].tolist()}


def _to_output(animal: OutputPaths) -> np.ndarray:
    return np.array(read_json(animal.path("sidecar"))["InputToOutput"])


def _placed(
    outline: Volume, placement: dict[str, Any], path: Path, animal: OutputPaths, head: Brain
) -> np.ndarray:
    """Return an outline's labels on the head's grid."""
    labels = outline_on(outline.moved(_to_output(animal) @ placement["ToFirstRun"]), head.scan, path)
    check_extent(labels, head, path)
    return labels


def _has_same_grid(first: Volume, second: Volume) -> bool:
    own, other = (np.sort(one.corners_mm(), axis=0) for one in (first, second))  # in any storage order
    return np.allclose(own, other, atol=0.01) and sorted(first.shape) == sorted(second.shape)


def _is_same(first: Volume, second: Volume) -> bool:
    return np.allclose(first.affine, second.affine, atol=1e-3) and np.array_equal(first.data, second.data)
