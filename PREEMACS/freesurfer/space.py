"""The header that declares a macaque's voxels as 1 mm, and the way back to true millimetres."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel.affines import apply_affine, from_matvec

from PREEMACS.errors import InputError
from PREEMACS.formats.freesurfer import CONFORMED_SIZE, LIA, conformed_grid
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh

# Centred on the origin, so that FreeSurfer's scanner and surface coordinates are the same.
FAKED_AFFINE = from_matvec(LIA, -LIA @ np.full(3, CONFORMED_SIZE / 2))


@dataclass(frozen=True)
class FakedSpace:
    """FreeSurfer's 1 mm cube around the animal's `grid`, whose voxels are turned, never interpolated."""

    grid: Volume
    to_native: np.ndarray  # from FreeSurfer's coordinates to true mm

    @classmethod
    def around(cls, grid: Volume) -> "FakedSpace":
        if max(grid.shape) >= CONFORMED_SIZE:
            raise InputError(
                f"The brain spans {max(grid.shape)} voxels, and FreeSurfer's volumes hold {CONFORMED_SIZE}: "
                "check the brain mask, or use --engine native."
            )
        return cls(grid, conformed_grid(grid).affine @ np.linalg.inv(FAKED_AFFINE))

    @property
    def mm_per_unit(self) -> float:
        return float(np.cbrt(np.linalg.det(self.to_native)))

    def write_volume(self, path: Path, data: np.ndarray, *, as_floats: bool = False) -> None:
        """Write data on the animal's grid into the cube, by default as the bytes most programs expect."""
        cube, data = conformed_grid(self.grid), data if as_floats else data.clip(0, 255).round()
        cube = cube.like(cube.data.astype("f4")) if as_floats else cube
        part = cube.around(self.grid.corners_mm(), margin_mm=0)
        part.data[:] = self.grid.like(data).resampled(part, order=0).data
        nb.MGHImage(cube.data, FAKED_AFFINE).to_filename(path)

    def read_volume(self, path: Path) -> np.ndarray:
        return Volume.load(path).moved(self.to_native).resampled(self.grid, order=0).data

    def read_surface(self, path: Path) -> Mesh:
        points, faces = nb.freesurfer.read_geometry(path)
        return Mesh(apply_affine(self.to_native, points), faces)

    def read_lengths(self, path: Path) -> np.ndarray:
        return nb.freesurfer.read_morph_data(path) * self.mm_per_unit
