"""Skull stripping: find the brain in any pose, turn it upright, then outline it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from skimage.feature import peak_local_max

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume, largest_component
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import COARSE, FINE, Scale, normalized
from PREEMACS.preprocessing.flair import check_not_flair
from PREEMACS.preprocessing.mask_check import check_placement
from PREEMACS.preprocessing.pose import SURE_LIKENESS, Pose, find_pose, relative_length
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import Scan

PLAUSIBLE_SIZE = (0.35, 2.2)  # times the volume that the model expects: an infant to a large male
MAX_FIELD_OF_VIEW_MM = 600.0
BRAIN_RADIUS_MM = 12.0  # as a Gaussian's width, to tell a brain from scattered false alarms
MAX_QUICK_PASSES = 4
SETTLED_MM = 4.0  # the fine network was trained on poses that are wrong by about this much
GIVEN_MARGIN_MM = 15.0  # kept around a user's mask, which is as far as a misplaced one is searched for
PLACES = 6  # a brain is looked for in this many places of a large field of view
BARE_REACH_MM = 1.0  # the fine network's voxel, and the most that it shaves off a bare brain
MIN_SIGNAL = 0.25  # as a share of the brain's median
# A scan that misses less of the brain lacks only the tip of the brainstem.
MIN_UNCOVERED_SHARE, END_VOXELS = 0.002, 5
# Scraps of dura and nerve add up to this share of the brain's volume. A head holds many times more.
MAX_STRAY_SHARE = 0.02


class NoBrainError(InputError):
    """A scan was read, and nothing in it is a brain."""


@dataclass(frozen=True)
class Outline:
    """A brain found in a scan, in that scan's millimetres. A user's own mask has no uncertainty."""

    probability: Volume
    pose: Pose
    uncertainty: Volume | None = None

    @property
    def mask(self) -> Volume:
        return self.probability.like(self.probability.data > 0.5)

    @property
    def uncertainty_score(self) -> float | None:
        """The volume that the network is unsure of, as a share of the brain's volume."""
        return float((self.uncertainty.data**2).sum() / self.mask.data.sum()) if self.uncertainty else None

    def mask_on(self, grid: Volume) -> np.ndarray:
        return self.probability.resampled(grid).data > 0.5


def find_brain(
    scan: Scan, template: Template, model: MaskModel | None = None, known: Pose | None = None
) -> Outline:
    """Outline the brain in a raw scan of any contrast, in any pose or near a `known` one."""
    model = model or MaskModel(template.folder)
    outline = _likeliest_rough_outline(scan, template, model, known)

    def improved(outline: Outline, quickly: bool) -> Outline:
        outline = refined([scan.volume], outline, template, model, quickly)
        if not _has_brain_size(outline.mask, template, model, slack=1):
            raise _no_brain(scan.path, f"the best candidate has {outline.mask.mask_mm3 / 1000:.0f} ml")
        near = outline.pose if abs(outline.pose.likeness) > SURE_LIKENESS else known
        return replace(outline, pose=find_pose(scan.volume, outline.mask, template, near))

    for _ in range(MAX_QUICK_PASSES):  # a better mask gives a better pose, and that a better mask
        before, outline = outline.pose, improved(outline, quickly=True)
        if outline.pose.distance_mm(before, template) < SETTLED_MM:
            break
    outline = improved(outline, quickly=False)
    if abs(outline.pose.likeness) < model.min_likeness:
        check_not_flair(scan, outline.pose, template)
        raise _no_brain(scan.path, "nothing in it has a brain's anatomy")
    return outline


def given_brain(
    scan: Scan, mask: Mask, template: Template, model: MaskModel, known: Pose | None = None
) -> tuple[Outline, list[str]]:
    """Check a user's mask, on any grid in the scan header's mm, and return its outline and warnings."""
    inside = mask.volume.moved(scan.header_fix)
    head = scan.volume.around(inside.cropped(inside.data, 0).corners_mm(), GIVEN_MARGIN_MM)
    inside = head.like(inside.resampled(head).data > 0.5)
    if _has_brain_size(inside, template, model, slack=1):
        check_placement(inside, head, mask.path, scan.path)
        inside = inside.cropped(inside.data, margin_mm=3)
        pose = find_pose(scan.volume, inside, template, known)
        if abs(pose.likeness) >= model.min_likeness:
            return Outline(inside.like(inside.data.astype("f4")), pose), list(mask.warnings)
        check_not_flair(scan, pose, template)
    raise InputError(
        f"{mask.path} does not outline a macaque's brain in {scan.path}, where it holds "
        f"{inside.mask_mm3 / 1000:.3g} ml: "
        "draw the mask on that scan, and check its voxel size."
    )


def refined(
    images: list[Volume], outline: Outline, template: Template, model: MaskModel, quickly: bool = False
) -> Outline:
    """Outline the brain again with the fine network, which is shown it upright and at the usual size.

    Aligned images of several contrasts vote, each where it has signal. Every other sample is mirrored.
    """
    placed = outline.pose.similarity
    grid = _window(FINE, apply_affine(placed, template.centre_mm), placed[:3, :3])
    network, inside = model.network(FINE), outline.mask_on(grid)
    votes, weights = [], []
    views = [normalized(image.resampled(grid).data, inside) for image in images]
    for view in views:
        counts = (view > 0) & ~_near_its_end(view, inside & (views[0] > 0))
        for seed in range(1 if quickly else network.samples):
            step = (-1) ** seed
            votes.append(network.sample(view[::step], seed)[::step])
            weights.append(counts + 1e-3)
    probability = np.average(votes, axis=0, weights=weights)
    brain = largest_component(probability > 0.5)
    on_edge = ndimage.maximum_filter(brain, 3) & ~ndimage.minimum_filter(brain, 3)
    kept = np.where(on_edge, probability, brain).astype("f4")
    return Outline(grid.like(kept), outline.pose, grid.like(_uncertainty(np.array(votes), np.array(weights))))


def _near_its_end(view: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """Return where a scan ends within the brain, and the network would take that for the brain's own end."""
    beyond = brain & (view <= 0)
    if beyond.sum() < MIN_UNCOVERED_SHARE * brain.sum():
        return np.zeros_like(beyond)
    return ndimage.binary_dilation(beyond, iterations=END_VOXELS)


def whole_if_bare(outline: Outline, scan: Volume) -> Outline:
    """Widen the outline to the edge of the signal, if the scan shows nothing but a brain.

    The network expects fluid around the cortex, so it shaves the crowns of an ex vivo brain.
    """
    inside = outline.mask_on(scan)
    signal = scan.data > MIN_SIGNAL * np.median(scan.data[inside])
    around = scan.like(inside).cropped(inside, 2 * BARE_REACH_MM)
    near = around.like(around.signed_distance_mm() < BARE_REACH_MM).resampled(scan).data > 0.5
    if (signal & ~near).sum() > MAX_STRAY_SHARE * inside.sum():
        return outline
    whole = largest_component(inside | signal & near)
    uncertainty = outline.uncertainty.resampled(scan) if outline.uncertainty else None
    return Outline(scan.like(whole.astype("f4")), outline.pose, uncertainty)


def _uncertainty(votes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum the doubt within samples and between them (Yu et al. 2022, equation 4), to at most 0.71."""
    mean = np.average(votes, axis=0, weights=weights)
    parts = votes * (1 - votes), (votes - mean) ** 2
    return np.sum([np.sqrt(np.average(part, axis=0, weights=weights)) for part in parts], axis=0, dtype="f4")


def _likeliest_rough_outline(scan: Scan, template: Template, model: MaskModel, known: Pose | None) -> Outline:
    """Return the coarse outline most like the template, since muscle can pass for a brain."""
    outlines = []
    for rough in _rough_masks(scan, model):
        if _has_brain_size(rough, template, model, slack=2):
            outlines.append(Outline(rough, find_pose(scan.volume, rough, template, known)))
            if abs(outlines[-1].pose.likeness) > SURE_LIKENESS:
                break
    if not outlines:
        raise _no_brain(scan.path, "nothing in it has a brain's size")
    return max(outlines, key=lambda outline: abs(outline.pose.likeness))


def _rough_masks(scan: Scan, model: MaskModel) -> Iterator[Volume]:
    voxel_mm, extent_mm = COARSE.voxel_mm * model.brain_scale, scan.volume.spacing_mm * scan.volume.shape
    if extent_mm.max() > MAX_FIELD_OF_VIEW_MM * model.brain_scale or extent_mm.min() < 8 * voxel_mm:
        raise _no_brain(scan.path, f"it measures {' x '.join(f'{size:.3g}' for size in extent_mm)} mm")
    network = model.network(COARSE)

    def probability_on(grid: Volume) -> Volume:
        image = normalized(small.resampled(grid).data)
        return grid.like((network.sample(image) + np.flip(network.sample(np.flip(image)))) / 2)

    small = scan.volume.resampled(scan.volume.empty_grid(voxel_mm))
    centres = [small.corners_mm().mean(0)]
    if np.greater(small.shape, COARSE.window).any():  # more than it sees at once: look for the brain first
        radius_mm = BRAIN_RADIUS_MM * model.brain_scale
        likely = probability_on(small).smoothed(radius_mm).data
        apart = round(2 * radius_mm / voxel_mm)
        peaks = peak_local_max(likely, apart, exclude_border=False, num_peaks=PLACES)
        centres = [*apply_affine(small.affine, peaks), *centres]
    for centre in centres:
        found = probability_on(_window(COARSE, centre, small.affine[:3, :3] / COARSE.voxel_mm))
        yield found.like(largest_component(found.data > 0.5))


def _window(scale: Scale, centre_mm: np.ndarray, axes: np.ndarray) -> Volume:
    linear = axes * scale.voxel_mm
    origin_mm = centre_mm - linear @ (np.array(scale.window) - 1) / 2
    return Volume(np.zeros(scale.window, "f4"), from_matvec(linear, origin_mm))


def _has_brain_size(mask: Volume, template: Template, model: MaskModel, slack: float) -> bool:
    ratio = (relative_length(mask, template) / model.brain_scale) ** 3
    return PLAUSIBLE_SIZE[0] / slack < ratio < PLAUSIBLE_SIZE[1] * slack


def _no_brain(path: Path, evidence: str) -> NoBrainError:
    return NoBrainError(
        f"No macaque brain was found in {path} ({evidence}). It may be of another species, such as a "
        "marmoset. If it is a macaque, check that it is an anatomical head scan with its true voxel size."
    )
