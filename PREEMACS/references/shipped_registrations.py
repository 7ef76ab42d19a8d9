"""The registrations of our template to Yerkes19 and NMT, which `preemacs train spaces` makes."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.warp import Warp
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import unit
from PREEMACS.mesh.sphere import RADIUS
from PREEMACS.system.files import atomic
from PREEMACS.system.resources import data_folder

FILE = "spaces.npz"
# Positions are stored as 16-bit whole numbers, with these steps on the sphere and in the volume.
STEPS_PER_UNIT, STEPS_PER_MM = 256, 128
WARPS = ("to_nmt", "from_nmt")


def shipped_path() -> Path:
    return data_folder("templates") / FILE


@dataclass(frozen=True)
class Registrations:
    on_our_sphere: dict[str, np.ndarray]  # the place of each vertex of a mesh, by a key such as Yerkes19_L
    to_nmt: Warp  # from the template's mm
    from_nmt: Warp
    nmt_grid: Volume  # it holds only zeros

    def save(self, path: Path) -> None:
        arrays = {f"sphere_{key}": _whole(own * STEPS_PER_UNIT) for key, own in self.on_our_sphere.items()}
        for name in WARPS:
            warp = getattr(self, name)
            arrays[name] = np.diff(_whole(warp.shifts.data * STEPS_PER_MM), axis=2, prepend=np.int16(0))
            arrays[f"{name}_matrices"] = np.array([warp.matrix, warp.shifts.affine])
        arrays |= {"nmt_shape": np.array(self.nmt_grid.shape), "nmt_affine": self.nmt_grid.affine}
        with atomic(path) as partial:
            np.savez_compressed(partial, allow_pickle=False, **arrays)


@cache
def shipped() -> Registrations:
    with np.load(shipped_path()) as stored:
        spheres = {
            key.removeprefix("sphere_"): RADIUS * unit(stored[key].astype("f8"))
            for key in stored
            if key.startswith("sphere_")
        }
        to_nmt, from_nmt = (_warp(stored[name], *stored[f"{name}_matrices"]) for name in WARPS)
        grid = Volume(np.zeros(stored["nmt_shape"], "f4"), stored["nmt_affine"])
    return Registrations(spheres, to_nmt, from_nmt, grid)


def _whole(values: np.ndarray) -> np.ndarray:
    return values.round().astype("i2")


def _warp(steps: np.ndarray, matrix: np.ndarray, affine: np.ndarray) -> Warp:
    """Rebuild a warp from the differences of its shifts, which compress better."""
    return Warp(matrix, Volume((steps.cumsum(2) / STEPS_PER_MM).astype("f4"), affine))
