"""An animal's results in the forms that the page draws.

The page works in the scan's own lattice, in mm from its first voxel, so slices and strokes follow the voxels.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import EDITABLE, SCAN, SIDES, OutputPaths
from PREEMACS.report.doubts import least_certain_places
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.stored import load_hemispheres

BRIGHTEST_SHARE = 1.15  # of the brain's 99th percentile
BESIDE_MIDLINE_MM = (-8.0, 0.0, 0.0)  # the midline itself shows no cortex
INFLATED_GAP_MM = 1.0
MZ3_MAGIC, MZ3_FACES_AND_POINTS = 23117, 3


def shown(animal: OutputPaths) -> "Shown":
    """Return an animal's results, which stay loaded until one of its files changes."""
    files = [*animal.anat.glob("[!.]*"), *animal.edits.glob("[!.]*"), animal.report]
    if strays := [path for path in files if not path.resolve().is_relative_to(animal.out)]:
        raise InputError(
            f"{strays[0]} is a link to a place outside {animal.out}: copy the file there to see it."
        )
    return _loaded(animal, tuple(sorted(path.stat().st_mtime_ns for path in files if path.exists())))


@lru_cache(2)
def _loaded(animal: OutputPaths, _dates: tuple[int, ...]) -> "Shown":
    return Shown(animal)


@dataclass(frozen=True)
class Shown:
    animal: OutputPaths

    @property
    def mask(self) -> Volume:
        return self.volume("mask")

    @cached_property
    def grid(self) -> Volume:
        image = nb.load(self.animal.path(SCAN))
        return Volume(np.zeros(image.shape, "u1"), image.affine)

    @cached_property
    def to_page(self) -> np.ndarray:
        return np.diag([*self.grid.spacing_mm, 1]) @ np.linalg.inv(self.grid.affine)

    @cached_property
    def halves(self) -> dict[str, Hemisphere]:
        return load_hemispheres(self.animal) if self.surfaces else {}

    @property
    def surfaces(self) -> list[str]:
        return [key for key in ("pial", "white", "inflated") if self.has("white", "pial", "cortex", key)]

    @property
    def masks(self) -> list[str]:
        return [key for key in EDITABLE if self.has(key)]

    def has(self, *keys: str) -> bool:
        return all(path.exists() for path in self.animal.paths(*keys))

    def described(self) -> dict[str, Any]:
        """List the scans, surfaces, masks and uncertain places that the page can show."""
        if not self.has(SCAN, "mask"):
            return {"scans": []}
        brain = mapped(self.to_page, self.mask.cropped(self.mask.data, 0).corners_mm())
        return {
            "scans": [key for key in ("t1", "t2") if self.has(key)],
            "surfaces": self.surfaces,
            "masks": self.masks,
            "start": (brain.mean(0) + BESIDE_MIDLINE_MM).tolist(),
            "doubts": self._doubts(),
        }

    def scan(self, key: str) -> bytes:
        """Return a scan as NIfTI, in bytes that span the brain's grey levels."""
        image = Volume.load(self.animal.path(key))
        brain = image.data[self.mask.resampled(image, order=0).data > 0]
        brightest = BRIGHTEST_SHARE * np.percentile(brain[::50], 99)
        levels = (image.data * np.float32(255 / brightest)).clip(0, 255).astype("u1")
        nifti = nb.Nifti1Image(levels, np.diag([*image.spacing_mm, 1]))
        nifti.header["cal_max"] = 255
        return nifti.to_bytes()

    def surface(self, name: str, side: str) -> bytes:
        """Return a surface as MZ3, which NiiVue reads the fastest."""
        if name != "inflated":
            mesh = getattr(self.halves[side], name)
            return _as_mz3(mapped(self.to_page, mesh.points), mesh.faces)
        mesh, sign = read_mesh(self.animal.path(name, side)), 1 if side == "R" else -1
        points = mapped(self.to_page, mesh.points)
        middle = mapped(self.to_page, np.vstack([half.white.points for half in self.halves.values()])).mean(0)
        points[:, 0] += middle[0] + sign * (INFLATED_GAP_MM - (sign * points[:, 0]).min())  # they overlap
        return _as_mz3(points, mesh.faces)

    @cached_property
    def vertex_values(self) -> Callable[[Path], np.ndarray]:
        return cache(read_values)

    @cached_property
    def label_names(self) -> Callable[[Path], dict[int, str]]:
        return cache(lambda path: nb.load(path).labeltable.get_labels_as_dict())

    @cached_property
    def volume(self) -> Callable[[str], Volume]:
        return cache(lambda key: Volume.load(self.animal.path(key)))

    def _doubts(self) -> list[dict[str, Any]]:
        if not (self.halves and self.has("error", "lobes")):
            return []
        lobes = {side: self.vertex_values(self.animal.path("lobes", side)) for side in SIDES}
        return [
            {"mm": mapped(self.to_page, one.centre_mm).tolist(), "error": round(one.error_mm, 2)}
            for one in least_certain_places(self.halves, lobes)
        ]


def _as_mz3(points: np.ndarray, faces: np.ndarray) -> bytes:
    header = struct.pack("<HHIII", MZ3_MAGIC, MZ3_FACES_AND_POINTS, len(faces), len(points), 0)
    return header + faces.astype("<i4").tobytes() + points.astype("<f4").tobytes()
