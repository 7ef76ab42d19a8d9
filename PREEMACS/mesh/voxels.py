"""Converting masks to meshes, and meshes to masks and distances."""

from itertools import product

import igl
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage
from skimage.measure import marching_cubes

from PREEMACS.mesh.mesh import Mesh
from PREEMACS.system.kernels import kernel

# Above 0.75, the interpolated mask joins background across a cube's diagonal and never joins
# solid across a face's, which is the connectivity that `topology` uses.
SIX_CONNECTED_LEVEL = 0.8


def outline(solid: np.ndarray, affine: np.ndarray) -> Mesh:
    """Return the boundary of a face-connected mask as a mesh, halfway between voxel centres."""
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
    """Return a mask of the voxels whose centres lie inside a closed mesh."""
    return _summed_along_rays(mesh, shape, affine, np.zeros((1, 3)), partial=False) > 0


def share_enclosed(mesh: Mesh, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """Return the share of each voxel that lies inside a closed mesh, from 16 rays through it."""
    offsets = np.array(list(product(*[np.arange(4) / 4 - 0.375] * 2, [0])))
    return _summed_along_rays(mesh, shape, affine, offsets, partial=True).clip(0, 1)


def signed_distances(
    mesh: Mesh, shape: tuple[int, ...], affine: np.ndarray, reach_mm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each voxel's distance from a fine, closed mesh, negative inside and cut at `reach_mm`.

    The second array holds a vertex of the nearest face, or -1 well beyond the reach.
    """
    unmarked, spacing_mm = np.ones(shape, bool), voxel_sizes(affine)
    unmarked[tuple(apply_affine(np.linalg.inv(affine), mesh.points).round().astype(int).T)] = False
    near = ndimage.distance_transform_edt(unmarked, spacing_mm) < reach_mm + spacing_mm.max() / 2
    points = apply_affine(affine, np.argwhere(near))
    squared, faces, _ = igl.point_mesh_squared_distance(points, mesh.points, mesh.faces)
    distances, nearest = np.full(shape, reach_mm, "f4"), np.full(shape, -1)
    distances[near], nearest[near] = np.sqrt(squared).clip(max=reach_mm), mesh.faces[faces, 0]
    return np.where(enclosed(mesh, shape, affine), -distances, distances), nearest


def _summed_along_rays(
    mesh: Mesh, shape: tuple[int, ...], affine: np.ndarray, offsets: np.ndarray, partial: bool
) -> np.ndarray:
    # The nudge keeps rays off the edges of meshes that were themselves made on a grid.
    voxels = apply_affine(np.linalg.inv(affine), mesh.points) + np.array([1.3e-5, 2.9e-5, 0])
    steps = np.zeros((*shape[:2], shape[2] + 2), "f4")
    for offset in offsets:
        _add_crossings(voxels - offset, mesh.faces, partial, steps)
    return np.cumsum(steps[..., :-2], axis=2) * np.float32(np.sign(np.linalg.det(affine)) / len(offsets))


@kernel(nogil=True)
def _add_crossings(points: np.ndarray, faces: np.ndarray, partial: bool, steps: np.ndarray) -> None:
    """Add 1 where a ray along the last axis enters the mesh, and -1 where it leaves.

    A `partial` step is split between two voxels, by where in the first it happens.
    """
    for face in faces:
        a, b, c = points[face[0]], points[face[1]], points[face[2]]
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        if area == 0:
            continue
        for i in _indices_spanned(a[0], b[0], c[0], steps.shape[0]):
            for j in _indices_spanned(a[1], b[1], c[1], steps.shape[1]):
                u = ((b[0] - i) * (c[1] - j) - (b[1] - j) * (c[0] - i)) / area
                v = ((c[0] - i) * (a[1] - j) - (c[1] - j) * (a[0] - i)) / area
                if u >= 0 and v >= 0 and u + v <= 1:
                    depth = u * a[2] + v * b[2] + (1 - u - v) * c[2]
                    depth = min(max(depth + 0.5 if partial else np.ceil(depth), 0), steps.shape[2] - 2)
                    sign, later = 1 if area < 0 else -1, depth - int(depth)
                    steps[i, j, int(depth)] += sign * (1 - later)
                    steps[i, j, int(depth) + 1] += sign * later


@kernel(nogil=True)
def _indices_spanned(a: float, b: float, c: float, size: int) -> range:
    return range(max(int(np.ceil(min(a, b, c))), 0), min(int(np.floor(max(a, b, c))) + 1, size))
