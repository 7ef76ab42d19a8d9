"""One animal's own template: the average of its sessions, favouring none (after Reuter et al. 2012)."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.linalg import polar
from scipy.sparse.csgraph import connected_components

from PREEMACS.anatomy.identity import are_one_brain
from PREEMACS.anatomy.linear_fit import align
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.preprocessing.pose import UPRIGHT, find_pose
from PREEMACS.surface.t2_check import t2_is_poor

ROUNDS = 2
MARGIN_MM = 5.0


def average_sessions(heads: Sequence[Brain], template: Template) -> tuple[Brain, list[np.ndarray]]:
    """Return the sessions' average, upright and of mean size, and a matrix from its mm to each session's.

    It has a T2w only if every session has a good one, since a T2w that came and went would look like change.
    Either all of the sessions have a T1w, or none has.
    """
    poses = [find_pose(head.scan, head.scan.like(head.whole), template, UPRIGHT) for head in heads]
    placements = _unbiased([pose.from_template for pose in poses])
    for _ in range(ROUNDS):
        mean = _average(heads, placements, with_t2=False)
        pairs = zip(heads, placements, strict=True)
        fits = [align(one.scan, mean.scan, _shared(mean, one, at), at, "Affine") for one, at in pairs]
        placements = _unbiased(fits)
    return _average(heads, placements, all(head.t2 and not t2_is_poor(head) for head in heads)), placements


def brains_among(heads: Sequence[Brain], placements: list[np.ndarray], average: Brain) -> np.ndarray:
    """Give each session the number of the brain that it shows.

    A brain changes as it grows, so sessions need only be linked by a chain of similar ones.
    """
    scans = (head.scan.like(head.scan.data * ~head.spoiled) for head in heads)
    placed = [
        scan.moved(np.linalg.inv(matrix)).resampled(average.scan)
        for scan, matrix in zip(scans, placements, strict=True)
    ]
    return connected_components(are_one_brain(placed, average.mask))[1]


def _shared(mean: Brain, head: Brain, placement: np.ndarray) -> np.ndarray:
    """Return the part of the average's brain that is intact in one session."""
    spoiled = head.scan.like(head.spoiled).moved(np.linalg.inv(placement))
    return mean.mask & (spoiled.resampled(mean.scan).data == 0)


def _unbiased(placements: list[np.ndarray]) -> list[np.ndarray]:
    """Remove the sessions' mean stretch from their placements, so that the average has their size."""
    stretch = np.mean([polar(matrix[:3, :3])[1] for matrix in placements], axis=0)
    return [matrix @ from_matvec(np.linalg.inv(stretch)) for matrix in placements]


def _average(heads: Sequence[Brain], placements: list[np.ndarray], with_t2: bool) -> Brain:
    back = [np.linalg.inv(matrix) for matrix in placements]
    points = [apply_affine(matrix, h.scan.points_mm(h.whole)) for h, matrix in zip(heads, back, strict=True)]
    grid = Volume.box(np.vstack(points), VOXEL_MM, MARGIN_MM)

    def placed(images: Sequence[Volume | None], order: int) -> np.ndarray:
        moved = [image.moved(matrix) for image, matrix in zip(images, back, strict=True) if image]
        # Splines ring, and would turn the zeros around a stripped brain into faint signal.
        return np.array([m.resampled(grid, order).data.clip(0) * (m.resampled(grid).data > 0) for m in moved])

    mask = placed([head.scan.like(head.whole) for head in heads], order=1).mean(0) > 0.5
    # Each voxel comes from the sessions in which it is intact, or from all if there are none.
    spoiled = placed([head.scan.like(head.spoiled) for head in heads], order=1) > 0
    counted = ~spoiled | spoiled.all(0)

    def mean(images: Sequence[Volume | None]) -> Volume:
        stack = placed(images, order=3) * counted
        levels = np.array([np.median(data[mask & ~spoiled.any(0) & (data > 0)]) for data in stack])
        total = np.tensordot(levels.mean() / levels, stack, 1)
        return grid.like((total / np.count_nonzero(stack, axis=0).clip(1)).astype("f4"))

    t1 = mean([head.t1 for head in heads]) if heads[0].t1 else None
    t2 = mean([head.t2 for head in heads]) if with_t2 or not t1 else None
    damages = [head.scan.like(head.damage) for head in heads if head.damage is not None]
    damage = placed(damages, order=0).min(0).astype("u1") if len(damages) == len(heads) else None
    return Brain(t1, t2, mask, damage if damage is not None and damage.any() else None)
