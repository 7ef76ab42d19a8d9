"""A random smooth change of pose and shape, which moves images and meshes alike."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.simulation.artefacts import smooth_noise


def random_shifts(grid: Volume, sd_mm: float, knots: int, rng: np.random.Generator) -> np.ndarray:
    return sd_mm * np.stack([smooth_noise(grid.shape, knots, rng) for _ in range(3)], -1)


@dataclass(frozen=True)
class Warp:
    """Maps a simulated animal's mm to those of its source: first `shifts`, then `matrix`."""

    shifts: Volume
    matrix: np.ndarray

    def to_source(self, points: np.ndarray) -> np.ndarray:
        return apply_affine(self.matrix, points + self.shifts.sample(points))

    def from_source(self, mesh: Mesh) -> Mesh:
        points = shifted = apply_affine(np.linalg.inv(self.matrix), mesh.points)
        for _ in range(10):  # inverts the shifts
            points = shifted - self.shifts.sample(points)
        return mesh.at(points)
