"""Skull stripping: find the brain in any pose, turn it upright, then outline it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.io.scans import Scan
from PREEMACS.io.volume import Volume, largest_component
from PREEMACS.networks.scales import COARSE, FINE, normalized
from PREEMACS.networks.unet import load_unet, predict
from PREEMACS.preprocessing.pose import Pose, find_pose

PLAUSIBLE_SIZE = (0.35, 2.2)  # times the template's volume: an infant to a large male
MIN_LIKENESS = 0.3
MAX_FIELD_OF_VIEW_MM = 600.0
COARSE_WINDOW_MM = 128.0  # what the network saw at once in training
FINE_MARGIN_MM = 6.0

_network = cache(load_unet)


@dataclass(frozen=True)
class Outline:
    """A brain found in a scan, in that scan's millimetres."""

    probability: Volume
    pose: Pose

    @property
    def mask(self) -> Volume:
        return self.probability.like(self.probability.data > 0.5)

    def mask_on(self, grid: Volume) -> np.ndarray:
        return self.probability.resampled(grid).data > 0.5


def find_brain(scan: Scan, template: Template) -> Outline:
    """Outline the brain in a raw scan of any pose and contrast, or say that there is none."""
    rough = _rough_mask(scan, template)
    _check_size(scan.path, rough, template, slack=2)
    outline = Outline(rough, find_pose(scan.volume, rough, template))
    for _ in range(2):  # a better mask gives a better pose, and that a better mask
        probability = refined_probability(scan.volume, outline, template)
        mask = probability.like(probability.data > 0.5)
        _check_size(scan.path, mask, template)
        near = outline.pose if abs(outline.pose.likeness) > 1.5 * MIN_LIKENESS else None
        outline = Outline(probability, find_pose(scan.volume, mask, template, near))
    if abs(outline.pose.likeness) < MIN_LIKENESS:
        raise _no_brain(scan.path, "nothing in it has a brain's anatomy")
    return outline


def given_brain(scan: Scan, mask: Scan, template: Template) -> Outline:
    """The user's own mask, which lies in the scan's millimetres on any grid."""
    inside = mask.volume.like(mask.volume.data >= mask.volume.data[mask.volume.data > 0].min().clip(0.5))
    inside = scan.volume.like(inside.resampled(scan.volume).data > 0.5)
    if _plausible_size(inside, template, slack=1):
        pose = find_pose(scan.volume, inside, template)
        if abs(pose.likeness) >= MIN_LIKENESS:
            return Outline(inside.like(inside.data.astype("f4")), pose)
    raise InputError(f"{mask.path} does not outline a brain in {scan.path}: draw the mask on that scan.")


def refined_probability(image: Volume, outline: Outline, template: Template) -> Volume:
    """The fine network's answer, on a grid that shows it the brain upright and at the usual size."""
    bounds = template.mask.cropped(template.mask.data, 0).corners_mm()
    pose = outline.pose.rigid.copy()
    pose[:3, :3] *= np.cbrt(np.linalg.det(outline.pose.from_template))
    centre = np.append(bounds.mean(0), 1)
    pose[:, 3] += outline.pose.from_template @ centre - pose @ centre
    grid = Volume.box(bounds, FINE.voxel_mm, FINE_MARGIN_MM).moved(pose)
    upright = normalized(image.resampled(grid).data, outline.mask_on(grid))
    model = _network(FINE.weights(template.folder))
    probability = (predict(model, upright) + predict(model, upright[::-1])[::-1]) / 2
    brain = grid.like(largest_component(probability > 0.5))
    distance = brain.signed_distance_mm() / grid.spacing_mm[0]
    return grid.like(np.where(np.abs(distance) < 1.5, probability, brain.data).astype("f4"))


def _rough_mask(scan: Scan, template: Template) -> Volume:
    extent_mm = scan.volume.shape * scan.volume.spacing_mm
    if extent_mm.max() > MAX_FIELD_OF_VIEW_MM or extent_mm.min() < 10 * COARSE.voxel_mm:
        raise _no_brain(scan.path, f"it measures {' x '.join(f'{size:.3g}' for size in extent_mm)} mm")
    small = scan.volume.resampled(scan.volume.rescaled(COARSE.voxel_mm))
    small = small.padded(int(np.clip((COARSE_WINDOW_MM - extent_mm.min()) / COARSE.voxel_mm / 2, 0, 8)))
    model, image = _network(COARSE.weights(template.folder)), normalized(small.data)
    probability = (predict(model, image) + np.flip(predict(model, np.flip(image)))) / 2
    return small.like(largest_component(probability > 0.5))


def _plausible_size(mask: Volume, template: Template, slack: float) -> bool:
    ratio = mask.data.sum() * mask.voxel_mm3 / (template.mask.data.sum() * template.mask.voxel_mm3)
    return PLAUSIBLE_SIZE[0] / slack < ratio < PLAUSIBLE_SIZE[1] * slack


def _check_size(path: Path, mask: Volume, template: Template, slack: float = 1) -> None:
    if not _plausible_size(mask, template, slack):
        raise _no_brain(path, f"the best candidate has {mask.data.sum() * mask.voxel_mm3 / 1000:.0f} ml")


def _no_brain(path: Path, evidence: str) -> InputError:
    return InputError(
        f"No macaque brain was found in {path} ({evidence}): "
        "check that it is an anatomical head scan with its true voxel size."
    )
