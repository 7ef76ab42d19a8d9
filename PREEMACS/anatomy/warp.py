"""A nonlinear map from one space's millimetres to another's, which can be chained and written for ANTs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.formats.itk import write_composite
from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume


@dataclass(frozen=True)
class Warp:
    """A matrix, and after it a shift in mm that is given on a grid in the first space."""

    matrix: np.ndarray
    shifts: Volume

    @classmethod
    def of(cls, targets: Volume) -> "Warp":
        """Build a warp from the place that each voxel of a grid goes to.

        Its matrix is fitted to the grid's faces.
        """
        points, faces = targets.points_mm(), np.ones(targets.shape, bool)
        faces[1:-1, 1:-1, 1:-1] = False
        matrix = fitted_affine(points[faces], targets.data[faces])
        return cls(matrix, targets.like((targets.data - mapped(matrix, points)).astype("f4")))

    def __call__(self, points_mm: np.ndarray) -> np.ndarray:
        return mapped(self.matrix, points_mm) + self.shifts.sample(points_mm)

    def then(self, other: "Warp") -> "Warp":
        return Warp.of(self.shifts.like(other(self(self.shifts.points_mm()))))

    def save_for_itk(self, path: Path) -> None:
        """Write the transform that resamples images of the second space into the first."""
        before = self.shifts.data @ np.linalg.inv(self.matrix[:3, :3]).T
        write_composite(path, [self.shifts.like(before), self.matrix])


def fitted_affine(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the 4x4 matrix that takes points (n, 3) nearest to their targets."""
    design = np.column_stack([points, np.ones(len(points))])
    return np.vstack([np.linalg.lstsq(design, targets)[0].T, [0, 0, 0, 1]])
