"""Module 1, from raw runs to one corrected T1w, T2w and mask in the animal's own space."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.orientations import inv_ornt_aff, io_orientation
from scipy.linalg import polar

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.io.scans import Scan
from PREEMACS.io.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.preprocessing.alignment import align_rigidly
from PREEMACS.preprocessing.bias import n4_field, product_field
from PREEMACS.preprocessing.brain_mask import Outline, find_brain, given_brain, refined

HEAD_MARGIN_MM = 8.0  # keeps the skull, and some air for the quality metrics
MAX_CORRECTION_MM = 4.0  # two outlines of one brain agree far better than this


@dataclass(frozen=True)
class Preprocessed:
    brain: Brain
    outline: Outline  # in the first T1w run's mm
    input_to_output: np.ndarray  # 4x4, from the first T1w run's RAS mm
    bias: np.ndarray  # the first run's N4 field in the brain
    left_out: list[Scan]  # runs that could not be aligned


@dataclass(frozen=True)
class Run:
    scan: Scan
    outline: Outline
    field: Volume

    def corrected(self, grid: Volume, to_scan: np.ndarray) -> np.ndarray:
        """This run on the working grid, interpolated once."""
        in_scan = grid.moved(to_scan)
        corners = apply_affine(np.linalg.inv(self.scan.volume.affine), in_scan.corners_mm())
        needed = np.zeros(self.scan.volume.shape, bool)
        needed[
            tuple(
                slice(max(int(low), 0), int(high) + 2)
                for low, high in zip(corners.min(0), corners.max(0), strict=True)
            )
        ] = True
        source = self.scan.volume.cropped(needed, margin_mm=3)
        # Splines ring, and would turn the zeros around a stripped brain into faint signal.
        image = source.resampled(in_scan, order=3).data * (
            source.resampled(in_scan).data > 1e-6 * source.data.max()
        )
        return image.clip(0) / self.field.sample(in_scan.points_mm())


def preprocess_scans(
    t1: list[Scan], t2: list[Scan], mask: Scan | None, template: Template, model: MaskModel | None = None
) -> Preprocessed:
    model = model or MaskModel(template.folder)
    own_outline = given_brain(t1[0], mask, template, model) if mask else None
    first = _located(t1[0], "T1w", own_outline or find_brain(t1[0], template, model))
    repeats = [_located(scan, "T1w", find_brain(scan, template, model)) for scan in t1[1:]]
    t2_runs = [_located(scan, "T2w", find_brain(scan, template, model)) for scan in t2]
    to_output = first.outline.pose.uprighting
    to_input = np.linalg.inv(to_output)
    grid = working_grid(first.scan.volume.moved(to_output), first.outline.mask.moved(to_output))
    inside = first.outline.mask_on(grid.moved(to_input))
    reference = grid.like(first.corrected(grid, to_input))
    left_out: list[Scan] = []

    def aligned(runs: list[Run]) -> list[np.ndarray]:
        images = [_aligned(run, first, reference, inside, to_input) for run in runs]
        left_out.extend(run.scan for run, image in zip(runs, images, strict=True) if image is None)
        return [image for image in images if image is not None]

    t1_mean, t2_images = grid.like(_average([reference.data, *aligned(repeats)], inside)), aligned(t2_runs)
    t2_mean = grid.like(_average(t2_images, inside)) if t2_images else None
    averages = [image.moved(to_input) for image in (t1_mean, t2_mean) if image]
    outline = own_outline or refined(averages, first.outline, template, model)
    inside = outline.mask_on(grid.moved(to_input))
    if t2_mean:
        field = product_field(t1_mean, t2_mean, inside)
        t1_mean, t2_mean = grid.like(t1_mean.data / field), grid.like(t2_mean.data / field)
    bias = first.field.moved(to_output).sample(grid.points_mm(inside))
    return Preprocessed(Brain(t1_mean, t2_mean, inside), outline, to_output, bias, left_out)


def working_grid(scan: Volume, mask: Volume) -> Volume:
    """A box around the brain on the scan's own lattice, so that 0.5 mm voxels are not blurred."""
    nearest_ras = scan.affine @ inv_ornt_aff(io_orientation(scan.affine), scan.shape)
    lattice = from_matvec(polar(nearest_ras[:3, :3])[0] * VOXEL_MM, nearest_ras[:3, 3])
    voxels = apply_affine(np.linalg.inv(lattice), mask.points_mm(mask.data))
    low = np.floor(voxels.min(0) - HEAD_MARGIN_MM / VOXEL_MM)
    shape = (np.ceil(voxels.max(0) + HEAD_MARGIN_MM / VOXEL_MM) - low + 1).astype(int)
    return Volume(np.zeros(shape, "f4"), lattice @ from_matvec(np.eye(3), low))


def _located(scan: Scan, contrast: str, outline: Outline) -> Run:
    if (outline.pose.likeness > 0) != (contrast == "T1w"):
        seen = (
            "darker than grey, as in a T2w or ex vivo scan"
            if contrast == "T1w"
            else "brighter than grey, as in a T1w"
        )
        raise InputError(
            f"{scan.path} does not have {contrast} contrast, since its white matter is {seen}: "
            "check which scans go to --t1 and --t2."
        )
    return Run(scan, outline, n4_field(scan.volume, outline.mask))


def _aligned(
    run: Run, first: Run, reference: Volume, inside: np.ndarray, to_input: np.ndarray
) -> np.ndarray | None:
    """The run on the reference's grid, starting from the two poses. None if the fit wanders off."""
    start = run.outline.pose.rigid @ np.linalg.inv(first.outline.pose.rigid) @ to_input
    head = run.scan.volume.cropped(run.outline.mask_on(run.scan.volume), HEAD_MARGIN_MM)
    to_scan = align_rigidly(
        head.like(head.data / run.field.sample(head.points_mm())), reference, inside, start
    )
    points = reference.points_mm(inside)[::100]
    correction_mm = np.linalg.norm(apply_affine(to_scan, points) - apply_affine(start, points), axis=1).mean()
    return run.corrected(reference, to_scan) if correction_mm < MAX_CORRECTION_MM else None


def _average(images: list[np.ndarray], brain: np.ndarray) -> np.ndarray:
    """At the first run's scale, and over only the runs that cover each voxel."""
    levels = [np.median(image[brain & (image > 0)]) for image in images]
    total = np.sum([image * (levels[0] / level) for image, level in zip(images, levels, strict=True)], axis=0)
    return (total / np.count_nonzero(images, axis=0).clip(1)).astype("f4")
