"""How far thickness can be trusted: the error of each vertex, and the standard error of a region's mean."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.surface.boundaries import Boundaries
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.placement import RIM_ROUNDS, STANDOFF_MM
from PREEMACS.system.files import read_json
from PREEMACS.system.resources import data_folder

ROUNDS = 2  # these rounds of smoothing reach about as far as a vertex may lie from its true place


@dataclass(frozen=True)
class ErrorModel:
    """A vertex's variance is a weighted sum of the squares of its `signs_of_error`."""

    weights: dict[str, float]
    # Between scans, a region's mean varies by these multiples of its vertices' error: one part that
    # averages out over patches of `patch_mm2`, and one that the whole region shares.
    local_share: float
    patch_mm2: float
    shared_share: float

    @staticmethod
    @cache
    def shipped() -> "ErrorModel":
        return ErrorModel(**read_json(error_model_path()))

    def sd_mm(self, signs: dict[str, np.ndarray]) -> np.ndarray:
        return np.sqrt(np.sum([weight * signs[name] ** 2 for name, weight in self.weights.items()], axis=0))

    def vertex_errors_mm(self, half: Hemisphere, boundaries: Boundaries) -> np.ndarray:
        """Return the SD of each vertex's error of thickness, and 0 outside the cortex."""
        return self.sd_mm(signs_of_error(half, boundaries)) * half.cortex

    def standard_error_mm(self, errors_mm: np.ndarray, areas_mm2: np.ndarray) -> float:
        """Return the SD of a region's mean thickness over repeated scans, given its vertices' errors."""
        patches = 1 + areas_mm2.sum() / self.patch_mm2
        local = self.local_share**2 * np.average(errors_mm**2, weights=areas_mm2) / patches
        return float(np.sqrt(local + (self.shared_share * np.average(errors_mm, weights=areas_mm2)) ** 2))


def error_model_path() -> Path:
    return data_folder("templates") / "errors.json"


def signs_of_error(half: Hemisphere, boundaries: Boundaries) -> dict[str, np.ndarray]:
    """Return, by name, the quantities that grow with each vertex's error.

    A `doubt` is the network's own estimate. A `miss` is how far a surface stopped short of where it reads
    its distance, as at a buried bank, and an `edge` how far from it the network puts the boundary itself.
    """
    assert boundaries.errors_mm
    white, pial = half.white, half.pial
    at_white, at_pial = white.points + STANDOFF_MM * white.normals, pial.points - STANDOFF_MM * pial.normals

    def around(values: np.ndarray) -> np.ndarray:
        return white.smooth_within(values, half.cortex, ROUNDS)

    def off_by(distance_mm: Volume, points: np.ndarray, wanted_mm: float) -> np.ndarray:
        return np.sqrt(around((distance_mm.sample(points) - wanted_mm) ** 2))

    return {
        "white_doubt": boundaries.errors_mm.sample(at_white)[:, 0],
        "pial_doubt": boundaries.errors_mm.sample(at_pial)[:, 1],
        "white_miss": off_by(boundaries.white_mm, at_white, STANDOFF_MM),
        "pial_miss": off_by(boundaries.pial_mm, at_pial, -STANDOFF_MM),
        "white_edge": off_by(boundaries.white_mm, white.points, 0),
        "pial_edge": off_by(boundaries.pial_mm, pial.points, 0),
        "unevenness": np.sqrt((around(half.thickness_mm**2) - around(half.thickness_mm) ** 2).clip(0)),
        "rim": 1 - white.smooth(half.cortex.astype("f8"), RIM_ROUNDS),
    }
