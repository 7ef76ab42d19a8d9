"""How near the training brains come to the limits of the check after surfaces.

python benchmarks/plausibility.py OUT
"""

import sys
from pathlib import Path

import numpy as np
from cases import TRAINING_BRAINS, finished, print_row

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_values
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.surface.plausibility import Lobe, template_thickness_mm
from PREEMACS.surface.stored import load_hemispheres


def extremes(animal: OutputPaths, usual_mm: dict[str, float]) -> dict[str, float]:
    t1 = Volume.load(animal.path("t1"))
    sides = [
        Lobe.all_of(half, read_values(animal.path("lobes", side)), side, t1)
        for side, half in load_hemispheres(animal).items()
    ]
    shares, areas, contrasts = np.transpose(
        [
            [(lobe.thickness_mm / usual_mm[lobe.name], lobe.area_mm2, lobe.contrast) for lobe in own]
            for own in sides
        ]
    )
    return {
        "thickness_share": np.median(shares),
        "lobe_departure": np.abs(shares / np.median(shares) - 1).max(),
        "thickness_asymmetry": (np.ptp(shares, axis=1) / shares.mean(1)).max(),
        "area_asymmetry": (np.ptp(areas, axis=1) / areas.mean(1)).max(),
        "contrast": contrasts.min(),
        "error_mm": max(lobe.error_mm for own in sides for lobe in own),
        "faint_share": max(lobe.faint_share for own in sides for lobe in own),
    }


if __name__ == "__main__":
    usual_mm = template_thickness_mm(Template())
    for name, animal in finished(Path(sys.argv[1]), list(TRAINING_BRAINS)).items():
        print_row(name, extremes(animal, usual_mm))
