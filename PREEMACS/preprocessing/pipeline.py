"""Module 1, from raw runs to one corrected T1w, T2w or both, and a mask, in the animal's own space."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.orientations import inv_ornt_aff, io_orientation
from scipy.linalg import polar

from PREEMACS.anatomy.identity import are_one_brain
from PREEMACS.anatomy.linear_fit import align
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.preprocessing.alignment import MIN_T2_AGREEMENT
from PREEMACS.preprocessing.bias import bias_field, product_field
from PREEMACS.preprocessing.brain_mask import Outline, refined, whole_if_bare
from PREEMACS.preprocessing.enhancement import enhanced_runs
from PREEMACS.preprocessing.field_of_view import Cut
from PREEMACS.preprocessing.intake import Run, take_in
from PREEMACS.scans.corrections import Corrections
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import Scan
from PREEMACS.surface.t2_check import detail_agreement, t2_is_poor
from PREEMACS.system.threads import in_threads

HEAD_MARGIN_MM = 8.0  # keeps the skull, and some air for the quality metrics
SHADING_SIGMA_MM = 8.0
# Values are rounded to this share of the brain's median, a tenth of the noise of the best scans.
STEP_SHARE = 1 / 512
MAX_CORRECTION_MM = 4.0  # two outlines of one brain agree far better than this


@dataclass(frozen=True)
class Preprocessed:
    brain: Brain
    first: Scan  # the run that gives the coordinates, with its header corrected
    outline: Outline  # in its mm
    uprighting: np.ndarray  # 4x4, from its mm to the output's
    bias: np.ndarray  # the field in the brain, of the first run that is used
    t1_runs: list[Scan]  # those that were averaged
    t2_runs: list[Scan]
    warnings: list[str]

    @property
    def input_to_output(self) -> np.ndarray:
        return self.uprighting @ self.first.header_fix + 0.0


def preprocess_scans(
    t1: list[Scan],
    t2: list[Scan],
    mask: Mask | None,
    template: Template,
    model: MaskModel | None = None,
    corrections: Corrections | None = None,
) -> Preprocessed:
    model = model or MaskModel(template.folder)
    intake = take_in(t1, t2, mask, corrections or Corrections(), template, model)
    first, warnings = intake.first, list(intake.warnings)
    lead, *others = intake.t1 + intake.t2
    to_first = np.linalg.inv(intake.uprighting)
    runs = list(dict.fromkeys([first, lead, *others]))
    cuts = dict(zip(runs, in_threads(_cut, runs), strict=True))

    def field_of(run: Run) -> Volume:
        cut = cuts[run]
        return bias_field(run.scan.volume, run.outline.mask, cut.lost if cut else None)

    fields = dict(zip(runs, in_threads(field_of, runs), strict=True))
    spanned = [first.outline.mask]
    if first_cut := cuts[first]:
        spanned.append(first_cut.whole)
    grid = working_grid(*(image.moved(intake.uprighting) for image in (first.scan.volume, *spanned)))
    inside = first.outline.mask_on(grid.moved(to_first))

    def placement(run: Run, reference: Volume) -> np.ndarray:
        start = run.outline.pose.rigid @ np.linalg.inv(first.outline.pose.rigid) @ to_first
        return _to_run(run, fields[run], reference, inside, start)

    to_lead = to_first if lead is first else placement(lead, _corrected(first, fields[first], grid, to_first))
    images = {lead: _corrected(lead, fields[lead], grid, to_lead)}
    for run in others:
        image = _corrected(run, fields[run], grid, placement(run, images[lead]))
        if _shows_same_brain(images[lead], image, inside, bool(intake.t1) and run in intake.t2):
            images[run] = image
        else:
            warnings.append(
                f"{run.scan.name} could not be aligned, or shows another brain, and was left out."
            )
    for run in enhanced_runs({run: images[run] for run in intake.t1 if run in images}, inside):
        warnings.append(
            f"{run.scan.name} has far brighter vessels, as after a contrast agent, and was left out."
        )
        del images[run]
    t1_runs, t2_runs = ([run for run in runs if run in images] for runs in (intake.t1, intake.t2))
    t1_mean = _average([images[run] for run in t1_runs], inside) if t1_runs else None
    t2_mean = _average([images[run] for run in t2_runs], inside) if t2_runs else None
    averages = [image.moved(to_first) for image in (t1_mean, t2_mean) if image]
    outline = first.outline if mask else refined(averages, first.outline, template, model)
    if not (t1 or mask):
        outline = whole_if_bare(outline, averages[0])
    inside = outline.mask_on(grid.moved(to_first))
    if t1_mean and t2_mean:
        field = product_field(t1_mean, t2_mean, inside)
        t1_mean, t2_mean = grid.like(t1_mean.data / field), grid.like(t2_mean.data / field)
    t1_mean, t2_mean = (_in_steps(mean, inside) if mean else None for mean in (t1_mean, t2_mean))
    brain = Brain(t1_mean, t2_mean, inside)
    if t2_is_poor(brain):
        warnings.append(
            "The T2w is too blurred, noisy or distorted: surfaces use the T1w alone, with no myelin."
        )
    elif t2 and not t2_mean:
        warnings.append("No T2w is left, so the T1w is used alone.")
    bias = fields[lead].sample(apply_affine(to_lead, grid.points_mm(inside)))
    t1_used, t2_used = ([run.scan for run in runs] for runs in (t1_runs, t2_runs))
    return Preprocessed(brain, first.scan, outline, intake.uprighting, bias, t1_used, t2_used, warnings)


def _cut(run: Run) -> Cut | None:
    """Look for a cut through the brain of a raw run, with its shading taken out roughly."""
    image = run.scan.volume.resampled(working_grid(run.scan.volume, run.outline.mask))
    inside, pose = run.outline.mask_on(image), run.outline.pose
    even = image.like(image.data / image.local_mean(inside, SHADING_SIGMA_MM))
    return Cut.of(Brain(even, None, inside) if pose.likeness > 0 else Brain(None, even, inside), pose)


def working_grid(scan: Volume, *masks: Volume) -> Volume:
    """Return a box around the masks on the scan's own lattice, so that 0.5 mm voxels are not blurred."""
    nearest_ras = scan.affine @ inv_ornt_aff(io_orientation(scan.affine), scan.shape)
    lattice = from_matvec(polar(nearest_ras[:3, :3])[0] * VOXEL_MM, nearest_ras[:3, 3])
    voxels = apply_affine(np.linalg.inv(lattice), np.vstack([mask.points_mm(mask.data) for mask in masks]))
    low = np.floor(voxels.min(0) - HEAD_MARGIN_MM / VOXEL_MM)
    shape = (np.ceil(voxels.max(0) + HEAD_MARGIN_MM / VOXEL_MM) - low + 1).astype(int)
    return Volume(np.zeros(shape, "f4"), lattice @ from_matvec(np.eye(3), low))


def _corrected(run: Run, field: Volume, grid: Volume, to_scan: np.ndarray) -> Volume:
    """Resample a run onto the working grid in one interpolation, and divide out its bias field."""
    in_scan = grid.moved(to_scan)
    source = run.scan.volume.around(in_scan.corners_mm(), margin_mm=3)
    # Splines ring, and would turn the zeros around a stripped brain into faint signal.
    seen = source.resampled(in_scan).data > 1e-6 * source.data.max()
    # A cubic spline would blur larger voxels further, and their cortex would come out thinner.
    order = 5 if source.spacing_mm.max() > 1.1 * VOXEL_MM else 3
    image = source.resampled(in_scan, order).data.clip(0) * seen
    return grid.like(image / field.sample_on(in_scan))


def _to_run(run: Run, field: Volume, reference: Volume, inside: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the matrix from the reference's mm to the run's, or `start` if the fit wanders off."""
    brain = run.outline.mask
    head = run.scan.volume.around(brain.points_mm(brain.data)[::10], HEAD_MARGIN_MM)
    if head.voxel_mm3 < VOXEL_MM**3 / 2:
        head = head.resampled(head.empty_grid(VOXEL_MM))
    to_scan = align(head.like(head.data / field.sample_on(head)), reference, inside, start)
    points = reference.points_mm(inside)[::100]
    correction_mm = np.linalg.norm(apply_affine(to_scan, points) - apply_affine(start, points), axis=1).mean()
    return to_scan if correction_mm < MAX_CORRECTION_MM else start


def _shows_same_brain(lead: Volume, image: Volume, inside: np.ndarray, is_other_contrast: bool) -> bool:
    if is_other_contrast:
        return abs(detail_agreement(lead, image, inside)) >= MIN_T2_AGREEMENT
    return bool(are_one_brain([lead, image], inside)[0, 1])


def _average(images: list[Volume], brain: np.ndarray) -> Volume:
    """Average runs at the first one's brightness, using only those that cover each voxel."""
    stack = np.array([image.data for image in images])
    levels = np.array([np.median(data[brain & (data > 0)]) for data in stack])
    total = np.tensordot(levels[0] / levels, stack, 1)
    return images[0].like((total / np.count_nonzero(stack, axis=0).clip(1)).astype("f4"))


def _in_steps(image: Volume, brain: np.ndarray) -> Volume:
    """Round away the digits that hold only noise, which halves the file. No voxel with signal becomes 0."""
    step = np.float32(2 ** np.floor(np.log2(STEP_SHARE * np.median(image.data[brain & (image.data > 0)]))))
    return image.like(np.maximum(np.round(image.data / step), image.data > 0) * step)
