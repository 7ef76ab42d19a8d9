"""Rows of thickness, area and volume by region."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from PREEMACS.anatomy.structures import FLUID, Structure, freesurfer_labels
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.error_model import ErrorModel

Row = dict[str, Any]
NO_CORTEX: Row = {
    "vertices": 0,
    **dict.fromkeys(("thickness_mean_mm", "thickness_sd_mm", "area_mm2")),
    "volume_mm3": 0.0,
    "myelin_mean": None,
}


def patch_measures(half: Hemisphere, members: np.ndarray, myelin: np.ndarray | None) -> Row:
    """Return the thickness, area, volume and myelin of some vertices. Means weigh by white area."""
    if not members.any():
        return dict(NO_CORTEX)
    areas, thickness_mm = half.areas_mm2[members], half.thickness_mm[members]
    mean = np.average(thickness_mm, weights=areas)
    ratios = np.zeros(len(areas)) if myelin is None else myelin[members]
    is_covered = areas[ratios > 0].sum() > areas.sum() / 2
    return {
        "vertices": len(areas),
        "thickness_mean_mm": mean,
        "thickness_sd_mm": np.sqrt(np.average((thickness_mm - mean) ** 2, weights=areas)),
        "area_mm2": areas.sum(),
        "volume_mm3": half.volumes_mm3[members].sum(),
        "myelin_mean": np.average(ratios, weights=areas * (ratios > 0)) if is_covered else None,
    }


def patch_precision(half: Hemisphere, members: np.ndarray) -> Row:
    """Return the standard error of some vertices' mean thickness, if their errors are known."""
    if half.error_mm is None or not members.any():
        return {"thickness_se_mm": None}
    model = ErrorModel.shipped()
    return {"thickness_se_mm": model.standard_error_mm(half.error_mm[members], half.areas_mm2[members])}


def region_rows(
    half: Hemisphere, side: str, labels: np.ndarray, names: Sequence[str], myelin: np.ndarray | None
) -> list[Row]:
    """Return a row of measures for each name but the first, which is that of label 0."""
    return [
        {"name": name, "hemisphere": side}
        | patch_measures(half, labels == n, myelin)
        | patch_precision(half, labels == n)
        for n, name in enumerate(names[1:], 1)
    ]


def structure_rows(aseg: Volume, mask: np.ndarray, cortex_mm3: Sequence[float]) -> list[Row]:
    """Return each structure's volume: that of its voxels in `aseg`, and for cortex that of the surfaces."""
    labelled_mm3 = np.bincount(aseg.data.ravel(), minlength=256) * aseg.voxel_mm3
    found: list[tuple[str, str | None, float]] = []
    brain_mm3 = 0.0
    for structure, label in freesurfer_labels().items():
        sides = SIDES if label.left != label.right else (None,)
        mm3 = cortex_mm3 if structure == Structure.CORTEX else labelled_mm3[list(label.numbers[: len(sides)])]
        brain_mm3 += sum(mm3) * (structure not in FLUID)
        if structure != Structure.CSF:  # that class is whatever else the mask holds
            found += [(label.name, side, own) for side, own in zip(sides, mm3, strict=True)]
    found = [("Brain", None, brain_mm3), ("Brain-Mask", None, mask.sum() * aseg.voxel_mm3), *found]
    return [{"name": name, "hemisphere": side, "volume_mm3": float(volume)} for name, side, volume in found]
