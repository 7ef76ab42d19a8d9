"""Checking finished surfaces for results that no healthy, well-measured brain gives."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.formats.gifti import read_values
from PREEMACS.image.volume import Volume
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.faint_cortex import is_faint, white_contrast

SIDE_NAMES = {"L": "left", "R": "right"}
# Each limit lies well beyond all of the training brains.
THICKNESS_SHARES = (0.7, 1.35)  # times the template's thickness
# A lobe's share of the template's thickness may differ this much from that of the other lobes.
MAX_LOBE_DEPARTURE = 0.15
MAX_THICKNESS_ASYMMETRY, MAX_AREA_ASYMMETRY = 0.08, 0.15
MIN_CONTRAST = 0.10
MAX_FAINT_SHARE = 0.05  # this much of a lobe may be faint, in patches that are each too small to be left out
MAX_ERROR_MM = 0.3  # the gate calls this large, but judges before the surfaces, and can underrate it


@dataclass(frozen=True)
class Lobe:
    name: str
    side: str
    area_mm2: float
    thickness_mm: float
    contrast: float  # white minus grey over their mean, across the white surface
    faint_share: float = 0.0  # the share of its area in patches with next to no contrast
    error_mm: float = 0.0  # the mean of the stated errors, where the engine states any

    @classmethod
    def all_of(cls, half: Hemisphere, labels: np.ndarray, side: str, t1: Volume) -> list[Self]:
        faint, areas = is_faint(half, contrast := white_contrast(half, t1)), half.white.vertex_areas
        return [
            cls(
                name,
                side,
                areas[own].sum(),
                np.average(half.thickness_mm[own], weights=areas[own]),
                float(np.median(contrast[own])),
                np.average(faint[own], weights=areas[own]),
                0.0 if half.error_mm is None else np.average(half.error_mm[own], weights=areas[own]),
            )
            for index, name in enumerate(LOBES)
            if index and (own := labels == index).any()
        ]

    def __str__(self) -> str:
        return f"{SIDE_NAMES[self.side]} {self.name} lobe"


def template_thickness_mm(template: Template) -> dict[str, float]:
    labels = read_values(template.lobes_path)
    white, pial = template.surface("white"), template.surface("pial")
    lobes = Lobe.all_of(Hemisphere(white, pial, labels > 0), labels, "L", template.t1)
    return {lobe.name: lobe.thickness_mm for lobe in lobes}


def surface_metrics(lobes: list[Lobe]) -> dict[str, float]:
    """Return mean thickness, weakest contrast, and asymmetries as left minus right over their mean."""
    sides = [[lobe for lobe in lobes if lobe.side == side] for side in SIDE_NAMES]
    return {
        "thickness_mm": _mean_thickness_mm(lobes),
        "thickness_asymmetry": _asymmetry(*map(_mean_thickness_mm, sides)),
        "area_asymmetry": _asymmetry(*(sum(lobe.area_mm2 for lobe in own) for own in sides)),
        "boundary_contrast": min(lobe.contrast for lobe in lobes),
    }


def implausibilities(
    lobes: list[Lobe], usual_mm: dict[str, float], damaged: Collection[tuple[str, str]] = ()
) -> list[str]:
    """Return the faults. Lobes that are `damaged`, by name and side, are left out of comparisons."""
    intact = [lobe for lobe in lobes if (lobe.name, lobe.side) not in damaged]
    paired = [name for name in LOBES[1:] if name not in dict(damaged)]
    odd = _odd_thickness(intact, usual_mm) if intact else ()
    return [*_large_errors(lobes), *odd, *_asymmetries(lobes, paired), *_weak_contrast(lobes)]


def _large_errors(lobes: list[Lobe]) -> Iterator[str]:
    if doubtful := [f"{lobe} ({lobe.error_mm:.2f} mm)" for lobe in lobes if lobe.error_mm > MAX_ERROR_MM]:
        yield (
            f"The error of thickness is large in the {', '.join(doubtful)}, whatever the gate expected: "
            "do not use these values unless the outlines are right, and rescan if you can."
        )


def _odd_thickness(lobes: list[Lobe], usual_mm: dict[str, float]) -> Iterator[str]:
    overall = float(np.median([lobe.thickness_mm / usual_mm[lobe.name] for lobe in lobes]))
    if not THICKNESS_SHARES[0] <= overall <= THICKNESS_SHARES[1]:
        yield (
            f"The cortex is {_mean_thickness_mm(lobes):.2f} mm thick, or {overall:.0%} of the template's: "
            "check the outlines, and the voxel size in the header."
        )
    for lobe in lobes:
        expected_mm = overall * usual_mm[lobe.name]
        if abs(lobe.thickness_mm / expected_mm - 1) > MAX_LOBE_DEPARTURE:
            yield (
                f"The {lobe} is {lobe.thickness_mm:.2f} mm thick, where the other lobes suggest "
                f"{expected_mm:.2f} mm: check its outlines."
            )


def _asymmetries(lobes: list[Lobe], names: list[str]) -> Iterator[str]:
    for name in names:
        pair = [lobe for lobe in lobes if lobe.name == name]
        if len(pair) < 2:
            yield f"The {name} lobe has no cortex on one side or both: check that the mask holds all of it."
        elif abs(_asymmetry(*(lobe.thickness_mm for lobe in pair))) > MAX_THICKNESS_ASYMMETRY:
            yield (
                f"The {name} lobe is {pair[0].thickness_mm:.2f} mm thick on the left and "
                f"{pair[1].thickness_mm:.2f} mm on the right: check for uneven signal, or a lesion."
            )
        elif abs(_asymmetry(*(lobe.area_mm2 for lobe in pair))) > MAX_AREA_ASYMMETRY:
            yield (
                f"The {name} lobe has {pair[0].area_mm2:.0f} mm² of cortex on the left and "
                f"{pair[1].area_mm2:.0f} mm² on the right: check for a missing gyrus, or a lesion."
            )


def _weak_contrast(lobes: list[Lobe]) -> Iterator[str]:
    if weak := [f"{lobe} ({lobe.contrast:.1%})" for lobe in lobes if lobe.contrast < MIN_CONTRAST]:
        yield (
            f"Contrast across the white surface is under {MIN_CONTRAST:.0%} in the {', '.join(weak)}: "
            "the surface leans on the atlas there, so check it."
        )
    elif faint := [
        f"{lobe.faint_share:.0%} of the {lobe}" for lobe in lobes if lobe.faint_share > MAX_FAINT_SHARE
    ]:
        yield (
            f"White matter cannot be told from cortex in {', '.join(faint)}: "
            "check the outlines, and rescan with more contrast if you can."
        )


def _mean_thickness_mm(lobes: list[Lobe]) -> float:
    volume_mm3 = sum(lobe.thickness_mm * lobe.area_mm2 for lobe in lobes)
    return float(volume_mm3 / sum(lobe.area_mm2 for lobe in lobes)) if lobes else 0.0


def _asymmetry(left: float, right: float) -> float:
    return float(2 * (left - right) / (left + right))
