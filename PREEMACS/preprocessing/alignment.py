"""Alignment between scans of one animal, and of its brain to the template."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import ants
import numpy as np

from PREEMACS.anatomy.registration import register
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.io.itk import read_affine, repeatable_ants, to_ants, write_affine
from PREEMACS.io.volume import Volume
from PREEMACS.preprocessing.pose import UPRIGHT, find_pose


def register_brain(brain: Brain, template: Template, to_template: Path, from_template: Path) -> None:
    """Register a brain to the template, starting from its pose, since results keep the head's tilt."""
    scan, ignored = brain.scan, None if brain.damage is None else brain.spoiled
    # Blurred, even an ignored edge would pull on the tissue beside it.
    scan = scan.like(np.where(brain.spoiled, np.median(scan.data[brain.intact]), scan.data))
    pose = find_pose(scan, scan.like(brain.whole), template, UPRIGHT)
    stripped = scan.like(scan.data * brain.whole)
    register(stripped, template.t1, to_template, from_template, pose.from_template, ignored)


def register_image(stripped: Volume, template: Template, to_template: Path, from_template: Path) -> None:
    """Register a T1w that is zero outside its brain, such as another template."""
    register_brain(Brain(stripped, None, stripped.data > 0), template, to_template, from_template)


def align(
    moving: Volume,
    fixed: Volume,
    mask: np.ndarray,
    start: np.ndarray,
    kind: Literal["Rigid", "Affine"] = "Rigid",
) -> np.ndarray:
    """Refine `start`, the 4x4 matrix from `fixed` mm to `moving` mm, by mutual information in `mask`."""
    # Centred on the brain, a turn no longer drags a shift with it, whatever the scanner's origin.
    centring = np.eye(4)
    centring[:3, 3] = -fixed.points_mm(mask).mean(0)
    region = fixed.like(mask).cropped(mask, 2).moved(centring)
    with repeatable_ants(), TemporaryDirectory() as folder:
        write_affine(Path(folder, "start.txt"), start @ np.linalg.inv(centring))
        result = ants.registration(
            to_ants(_clipped(fixed).cropped(mask, 2).moved(centring)),
            to_ants(_clipped(moving)),
            kind,
            initial_transform=f"{folder}/start.txt",
            mask=to_ants(region),
            outprefix=f"{folder}/fit",
            aff_iterations=(100, 50, 15),
            aff_shrink_factors=(4, 2, 1),
            aff_smoothing_sigmas=(2, 1, 0.5),
            aff_random_sampling_rate=0.15,
        )
        return read_affine(Path(result["fwdtransforms"][0])) @ centring


def _clipped(image: Volume) -> Volume:
    """Clip the brightest voxels, which would squeeze the rest into one bin of the histogram."""
    return image.like(np.minimum(image.data, np.percentile(image.data[image.data > 0], 99.5)))
