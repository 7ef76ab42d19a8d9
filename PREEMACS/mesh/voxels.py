"""From voxels to a mesh and back."""

import igl
import numpy as np
from nibabel.affines import apply_affine
from numba import njit
from skimage.measure import marching_cubes

from PREEMACS.mesh.mesh import Mesh

# Above 0.75, the interpolated mask joins background across a cube's diagonal and never joins
# solid across a face's, which is the connectivity that `topology` uses.
SIX_CONNECTED_LEVEL = 0.8


def outline(solid: np.ndarray, affine: np.ndarray) -> Mesh:
    """The boundary of a face-connected mask, halfway between voxel centres."""
    points, faces, _, _ = marching_cubes(np.pad(solid, 1).astype("f4"), SIX_CONNECTED_LEVEL)
    on_lattice = np.abs(points - points.round()) < 1e-3
    points = apply_affine(affine, np.where(on_lattice, points, np.floor(points) + 0.5) - 1)
    outwards = np.linalg.det(points[faces]).sum() > 0
    return Mesh(points, faces if outwards else faces[:, ::-1])


def simplified(mesh: Mesh, vertex_area_mm2: float) -> Mesh:
    """Smooth away the voxel steps without shrinking (Taubin), then collapse the shortest edges."""
    points = mesh.points
    for rate in (0.6, -0.62) * 8:
        points = points + rate * (mesh.averaging @ points - points)
    face_count = int(2 * mesh.at(points).face_areas.sum() / vertex_area_mm2)
    return Mesh(*igl.decimate(points, mesh.faces, face_count)[:2])


def enclosed(mesh: Mesh, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """Which voxel centres of a grid lie inside a closed mesh."""
    # The nudge keeps rays off the edges of meshes that were themselves made on a grid.
    voxels = apply_affine(np.linalg.inv(affine), mesh.points) + np.array([1.3e-5, 2.9e-5, 0])
    steps = _crossing_steps(voxels, mesh.faces, np.zeros((*shape[:2], shape[2] + 1), "i1"))
    return np.cumsum(steps[..., :-1], axis=2, dtype="i1") * int(np.sign(np.linalg.det(affine))) > 0


@njit(cache=True, nogil=True)
def _crossing_steps(points: np.ndarray, faces: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Add 1 where a ray along the last axis enters the mesh, and -1 where it leaves."""
    for face in faces:
        a, b, c = points[face[0]], points[face[1]], points[face[2]]
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        if area == 0:
            continue
        for i in _covered(a[0], b[0], c[0], steps.shape[0]):
            for j in _covered(a[1], b[1], c[1], steps.shape[1]):
                u = ((b[0] - i) * (c[1] - j) - (b[1] - j) * (c[0] - i)) / area
                v = ((c[0] - i) * (a[1] - j) - (c[1] - j) * (a[0] - i)) / area
                if u >= 0 and v >= 0 and u + v <= 1:
                    depth = int(np.ceil(u * a[2] + v * b[2] + (1 - u - v) * c[2]))
                    steps[i, j, min(max(depth, 0), steps.shape[2] - 1)] += 1 if area < 0 else -1
    return steps


@njit(cache=True, nogil=True)
def _covered(a: float, b: float, c: float, size: int) -> range:
    return range(max(int(np.ceil(min(a, b, c))), 0), min(int(np.floor(max(a, b, c))) + 1, size))
