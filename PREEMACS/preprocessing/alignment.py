"""Registration of a brain to the template, starting from its pose, since results keep the head's tilt."""

from pathlib import Path

import numpy as np

from PREEMACS.anatomy.registration import register
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.io.volume import Volume
from PREEMACS.preprocessing.pose import UPRIGHT, find_pose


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
