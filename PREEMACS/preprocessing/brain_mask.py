"""Skull stripping: find the brain in any pose, turn it upright, then outline it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.io.scans import Scan
from PREEMACS.io.volume import Volume, largest_component
from PREEMACS.networks.scales import COARSE, FINE, Scale, normalized
from PREEMACS.networks.unet import load_unet, predict
from PREEMACS.preprocessing.pose import Pose, find_pose

PLAUSIBLE_SIZE = (0.35, 2.2)  # times the template's volume: an infant to a large male
MIN_LIKENESS = 0.3
MAX_FIELD_OF_VIEW_MM = 600.0
BRAIN_RADIUS_MM = 12.0  # as a Gaussian's width, to tell a brain from scattered false alarms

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
        probability = refined_probability([scan.volume], outline, template)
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


def refined_probability(images: list[Volume], outline: Outline, template: Template) -> Volume:
    """The fine network's answer, on a grid that shows it the brain upright and at the usual size.

    Aligned images of several contrasts vote, each where it has signal.
    """
    centre = template.mask.cropped(template.mask.data, 0).corners_mm().mean(0)
    placed = outline.pose.from_template
    grid = _window(FINE, apply_affine(placed, centre), outline.pose.rotation * np.cbrt(np.linalg.det(placed)))
    model, inside = _network(FINE.weights(template.folder)), outline.mask_on(grid)
    views = [normalized(image.resampled(grid).data, inside) for image in images]
    votes = [(predict(model, view) + predict(model, view[::-1])[::-1]) / 2 for view in views]
    probability = np.average(votes, axis=0, weights=[(view > 0) + 1e-3 for view in views])
    brain = grid.like(largest_component(probability > 0.5))
    distance = brain.signed_distance_mm() / grid.spacing_mm[0]
    return grid.like(np.where(np.abs(distance) < 1.5, probability, brain.data).astype("f4"))


def _rough_mask(scan: Scan, template: Template) -> Volume:
    extent_mm = scan.volume.spacing_mm * scan.volume.shape
    if extent_mm.max() > MAX_FIELD_OF_VIEW_MM or extent_mm.min() < 8 * COARSE.voxel_mm:
        raise _no_brain(scan.path, f"it measures {' x '.join(f'{size:.3g}' for size in extent_mm)} mm")
    model = _network(COARSE.weights(template.folder))

    def probability_on(grid: Volume) -> Volume:
        image = normalized(small.resampled(grid).data)
        return grid.like((predict(model, image) + np.flip(predict(model, np.flip(image)))) / 2)

    small = scan.volume.resampled(scan.volume.rescaled(COARSE.voxel_mm))
    centre, axes = small.corners_mm().mean(0), small.affine[:3, :3] / COARSE.voxel_mm
    if (
        np.array(small.shape) > COARSE.window
    ).any():  # more than the network sees at once: look for the brain first
        likely = probability_on(small).smoothed(BRAIN_RADIUS_MM).data
        centre = small.points_mm(likely == likely.max())[0]
    found = probability_on(_window(COARSE, centre, axes))
    return found.like(largest_component(found.data > 0.5))


def _window(scale: Scale, centre_mm: np.ndarray, axes: np.ndarray) -> Volume:
    linear = axes * scale.voxel_mm
    return Volume(
        np.zeros(scale.window, "f4"),
        from_matvec(linear, centre_mm - linear @ (np.array(scale.window) - 1) / 2),
    )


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
