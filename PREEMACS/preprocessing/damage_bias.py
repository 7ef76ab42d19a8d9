"""Mending the bias field of a damaged head. Module 1 takes a large cavity for shade, and brightens it."""

import numpy as np

from PREEMACS.anatomy.damage import RIM_MM, Damage
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.bias import VOXEL_MM, bias_field, product_field

CLEARANCE_MM = 2.0  # an outline that was found in the brightened image falls short
LARGE_SHARE = 0.01  # damage to less of the brain sways neither the bias field nor the pose.


def has_large_damage(head: Brain) -> bool:
    return head.damage is not None and np.count_nonzero(head.damage) > LARGE_SHARE * head.mask.sum()


def leftover_bias(head: Brain) -> Volume:
    """Return the field (x, y, z, scan) that the intact brain still shows in each of the head's scans."""
    grid, height_mm = head.scan.empty_grid(VOXEL_MM), head.scan.like(head.spoiled).signed_distance_mm()
    points, intact = grid.points_mm(), head.scan.like(head.mask & (height_mm > CLEARANCE_MM))
    unseen = head.scan.like((head.damage == Damage.HIDDEN) & (head.scan.data == 0))
    cut_off = None
    if unseen.data.any():
        is_near = unseen.signed_distance_mm() < RIM_MM[Damage.HIDDEN] + CLEARANCE_MM + VOXEL_MM
        cut_off = unseen.like(head.whole & is_near)
    fields = [bias_field(scan, intact, cut_off).sample(points) for scan in (head.t1, head.t2) if scan]
    found = grid.like(np.stack(fields, -1))
    even = head.divided_by(found)
    if not (even.t1 and even.t2):
        return found
    shared = head.scan.like(product_field(even.t1, even.t2, head.intact)).sample(points)
    return grid.like(found.data * shared[..., None])


def with_even_signal(head: Brain) -> Brain:
    return head.divided_by(leftover_bias(head)) if has_large_damage(head) else head
