"""Brain outlines of a lab's scans, from its own masks or from a model."""

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.networks.mask_model import BRAIN_SCALES, MaskModel
from PREEMACS.preprocessing.brain_mask import Outline, find_brain
from PREEMACS.preprocessing.pose import find_pose, relative_length
from PREEMACS.training.mask.lab_scans import LabScan

TRIED_SCALES = np.geomspace(0.3, 2.4, 9)  # steps of 30%, which the coarse network can bridge


def drawn_outline(scan: LabScan, template: Template) -> Outline:
    volume = scan.scan().volume
    mask = scan.mask(volume)
    if not BRAIN_SCALES[0] <= relative_length(mask, template) <= BRAIN_SCALES[1]:
        raise InputError(
            f"{scan.mask_path} holds {mask.data.sum() * mask.voxel_mm3 / 1000:.2g} ml, which is no brain's "
            "volume: check that it is complete, and that the header has the true voxel size."
        )
    return Outline(mask.cropped(mask.data, 3 * mask.spacing_mm.max()), find_pose(volume, mask, template))


def found_outline(scan: LabScan, model: MaskModel, template: Template) -> Outline | None:
    try:
        return find_brain(scan.scan(), template, model)
    except InputError:
        return None


def outline_at_any_size(scan: LabScan, model: MaskModel, template: Template) -> Outline | None:
    """Try each of TRIED_SCALES as the brain's size, and return the outline most like the template."""
    sized = (model.for_brains(float(length), model.min_likeness / 2) for length in TRIED_SCALES)
    found = [outline for one in sized if (outline := found_outline(scan, one, template))]
    return max(found, key=lambda outline: abs(outline.pose.likeness), default=None)


def surest_outlines(scans: list[LabScan], model: MaskModel, template: Template) -> dict[LabScan, Outline]:
    """Outline the scans, and return the half with the least Monte Carlo uncertainty."""
    found = [(scan, outline) for scan in scans if (outline := found_outline(scan, model, template))]
    found.sort(key=lambda pair: pair[1].uncertainty_score or 0)
    return dict(found[: (len(found) + 1) // 2])


def dice(found: Outline | None, drawn: Outline) -> float:
    if found is None:
        return 0.0
    truth = drawn.mask
    shared_mm3 = (found.mask_on(truth) & truth.data).sum() * truth.voxel_mm3
    return float(2 * shared_mm3 / sum(mask.data.sum() * mask.voxel_mm3 for mask in (found.mask, truth)))


def fitted_to_outlines(outlines: list[Outline], model: MaskModel, template: Template) -> MaskModel:
    """Return the model, set to these brains' size and to how little they may resemble the template."""
    length = np.median([relative_length(outline.mask, template) for outline in outlines])
    likeness = min(abs(outline.pose.likeness) for outline in outlines)
    scale = float(np.clip(length, *BRAIN_SCALES))
    return model.for_brains(round(scale, 3), round(min(model.min_likeness, likeness / 2), 3))
