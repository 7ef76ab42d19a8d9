"""The places where an animal's thickness is least certain."""

from dataclasses import dataclass

import numpy as np

from PREEMACS.anatomy.template import LOBES
from PREEMACS.surface.cortex import Hemisphere

COUNT = 5  # places, which fit across one picture
ROUNDS = 30  # of smoothing, so that a place is a patch about 3 mm wide and no single vertex
APART_MM = 8.0  # or two places would show the same patch


@dataclass(frozen=True)
class Doubt:
    side: str
    lobe: str
    centre_mm: np.ndarray
    error_mm: float


def least_certain_places(halves: dict[str, Hemisphere], lobes: dict[str, np.ndarray]) -> list[Doubt]:
    """Return the patches of cortex with the largest stated error, the worst first."""
    found = []
    for side, half in halves.items():
        assert half.error_mm is not None
        errors_mm, points = half.white.smooth(half.error_mm, ROUNDS) * half.cortex, half.midthickness.points
        for _ in range(COUNT):
            if errors_mm[peak := errors_mm.argmax()] > 0:
                found.append(Doubt(side, LOBES[lobes[side][peak]], points[peak], float(errors_mm[peak])))
            errors_mm[np.linalg.norm(points - points[peak], axis=1) < APART_MM] = 0
    return sorted(found, key=lambda doubt: -doubt.error_mm)[:COUNT]
