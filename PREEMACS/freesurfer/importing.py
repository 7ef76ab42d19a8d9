"""Reading a hemisphere that FreeSurfer has finished, in true millimetres."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.errors import PreemacsError
from PREEMACS.freesurfer.space import FakedSpace
from PREEMACS.freesurfer.steps import HEMISPHERES
from PREEMACS.mesh.mesh import Mesh, unit
from PREEMACS.mesh.sphere import RADIUS
from PREEMACS.surface.cortex import Hemisphere

MIN_CORTEX_SHARE = 0.5  # the medial wall is about a tenth


@dataclass(frozen=True)
class Imported:
    half: Hemisphere
    sphere: Mesh
    registered: Mesh
    thickness_mm: np.ndarray  # FreeSurfer's own measure


def import_hemisphere(folder: Path, side: str, space: FakedSpace) -> Imported:
    def surf(name: str) -> Path:
        return folder / "surf" / f"{HEMISPHERES[side]}.{name}"

    meshes = {name: space.read_surface(surf(name)) for name in ("white", "pial")}
    for name in ("sphere", "sphere.reg"):
        points, faces = nb.freesurfer.read_geometry(surf(name))
        meshes[name] = Mesh(RADIUS * unit(points), faces)
    white, pial, sphere, registered = meshes.values()
    for name, mesh in meshes.items():
        if not (np.array_equal(mesh.faces, white.faces) and np.isfinite(mesh.points).all()):
            raise _fault(surf(name), "is not a whole copy of the white surface's mesh")
    check_spherical(white, surf("white"))
    label = folder / "label" / f"{HEMISPHERES[side]}.cortex.label"
    cortex = np.isin(np.arange(len(white.points)), nb.freesurfer.read_label(label))
    if cortex.mean() < MIN_CORTEX_SHARE:
        raise _fault(label, f"holds only {cortex.mean():.0%} of the hemisphere")
    thickness_mm = space.read_lengths(surf("thickness")) * cortex
    return Imported(Hemisphere(white, pial, cortex), sphere, registered, thickness_mm)


def check_spherical(mesh: Mesh, path: Path) -> None:
    """Refuse a surface that has a hole or a handle. `path` is the file that it was read from."""
    if mesh.euler != 2:
        raise _fault(path, f"has Euler number {mesh.euler} in place of 2, so its topology was not fixed")


def _fault(path: Path, finding: str) -> PreemacsError:
    return PreemacsError(f"{path} {finding}: check the masks in the report, or use --engine native.")
