"""Noticing a false voxel size or another species, from the size of the brain."""

from contextlib import suppress

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.brain_mask import NoBrainError, Outline, find_brain
from PREEMACS.preprocessing.pose import SURE_LIKENESS, relative_length
from PREEMACS.scans.reading import Scan

# A brain looks this many times too long if its voxel size was faked for human tools, if it is another
# primate's, or if its unit is undeclared.
ENLARGEMENTS = (2, 1.5, 2.7, 3.6, 10, 1000, 0.001)
PRIMATE_LENGTHS = (1.0, 2.8)  # times a macaque's brain, up to a human's
LARGEST_VOLUME = 1.65  # times the expected: above the largest male's, so likelier a faked size
BRAIN_LENGTH_MM = 60.0  # a field of view shorter than this holds no brain
SMALLEST_FAKED_MM = 0.95


def find_brain_of_true_size(
    scan: Scan, template: Template, model: MaskModel, trusted: bool = False
) -> Outline:
    """Find the brain, and refuse a false voxel size. With a `trusted` one, a huge brain is accepted."""
    try:
        outline = find_brain(scan, template, model)
    except NoBrainError:
        if not (enlarged := _at_another_size(scan, template, model)):
            raise
        raise _false_size(scan, enlarged, template, model) from None
    is_huge = (relative_length(outline.mask, template) / model.brain_scale) ** 3 > LARGEST_VOLUME
    if is_huge and not trusted and scan.volume.spacing_mm.max() > SMALLEST_FAKED_MM:
        raise _false_size(scan, outline, template, model)
    return outline


def _at_another_size(scan: Scan, template: Template, model: MaskModel) -> Outline | None:
    longest_mm = max(scan.volume.spacing_mm * scan.volume.shape)
    for length in model.brain_scale * np.array(ENLARGEMENTS):
        if longest_mm > BRAIN_LENGTH_MM * length:
            with suppress(NoBrainError):
                return find_brain(scan, template, model.for_brains(length, SURE_LIKENESS))
    return None


def _false_size(scan: Scan, outline: Outline, template: Template, model: MaskModel) -> InputError:
    enlargement = relative_length(outline.mask, template) / model.brain_scale
    declared, likely = (
        " x ".join(f"{size:.{digits}g}" for size in scan.volume.spacing_mm / factor)
        for factor, digits in ((1, 4), (enlargement, 2))
    )
    start = f"{scan.path} shows a brain {enlargement:.3g} times the usual length"
    fault = f"its voxel size of {declared} mm is probably false, and about {likely} mm in truth"
    remedy = "pass the scanner's value to --voxel-size."
    if not PRIMATE_LENGTHS[0] < enlargement < PRIMATE_LENGTHS[1]:
        return InputError(f"{start}, so {fault}: {remedy}")
    return InputError(
        f"{start}. It may be of another species, such as a chimpanzee, which the mask model does not know. "
        f"If it is a macaque, {fault}: {remedy}"
    )
