"""Registration of a brain, starting from its pose, since results keep the head's tilt."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.linear_fit import align
from PREEMACS.anatomy.registration import register
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.pose import UPRIGHT, find_pose
from PREEMACS.surface.t2_check import detail_agreement

# The least correlation of fine detail with the T1w. Another animal's T2w reaches 0.4.
MIN_T2_AGREEMENT = 0.45


def register_brain(brain: Brain, template: Template, to_template: Path, from_template: Path) -> None:
    """Register an animal's brain, and leave its damage out of the fit."""
    scan = brain.scan
    # Blurred, even an ignored edge would pull on the tissue beside it.
    scan = scan.like(np.where(brain.spoiled, np.median(scan.data[brain.intact]), scan.data))
    pose = find_pose(scan, scan.like(brain.whole), template, UPRIGHT)
    stripped = scan.like(scan.data * brain.whole)
    register(stripped, template.t1, to_template, from_template, pose.from_template, brain.spoiled)


def register_image(stripped: Volume, template: Template, to_template: Path, from_template: Path) -> None:
    """Register another template's T1w, which is zero outside its brain."""
    from PREEMACS.anatomy.syn import register_by_syn  # a slow import

    pose = find_pose(stripped, stripped.like(stripped.data > 0), template, UPRIGHT)
    register_by_syn(stripped, template.t1, to_template, from_template, pose.from_template)


def between_heads(
    earlier: Sequence[Volume], later: Sequence[Volume], template: Template
) -> np.ndarray | None:
    """Return the rigid matrix from one scan and mask of a brain to another, or None if they differ."""
    first, second = (
        find_pose(scan, mask.like(mask.data > 0), template).rigid for scan, mask in (earlier, later)
    )
    moving, fixed, inside = earlier[0], later[0], later[1].data > 0
    matrix = np.linalg.inv(align(moving, fixed, inside, first @ np.linalg.inv(second)))
    agreement = detail_agreement(fixed, moving.moved(matrix).resampled(fixed), inside)
    return matrix if abs(agreement) >= MIN_T2_AGREEMENT else None
