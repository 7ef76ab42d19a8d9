"""Meshes on the sphere: mapping to it without folds, moving on it, and resampling across it."""

from collections.abc import Callable
from functools import cache

import igl
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from PREEMACS.mesh.mesh import Mesh, dot, unit

RADIUS = 100.0  # FreeSurfer's
MIN_FACE_AREA = 1e-4  # well above what rounding to single precision can flip
EQUALIZING_STEPS = 30
SHAPE_WEIGHT = 0.25  # of well-shaped faces against true areas


@cache
def icosphere(subdivisions: int) -> Mesh:
    """Each level begins with the vertices of the level before."""
    if subdivisions == 0:
        points, faces = igl.icosahedron()
    else:
        points, faces = igl.upsample(icosphere(subdivisions - 1).points, icosphere(subdivisions - 1).faces)
    return Mesh(RADIUS * unit(points), faces)


def signed_areas(sphere: Mesh) -> np.ndarray:
    return dot(sphere.area_vectors, sphere.points[sphere.faces[:, 0]]) / RADIUS


def laplacian(mesh: Mesh) -> sparse.csr_array:
    edges = mesh.averaging.sign()
    return sparse.diags_array(edges.sum(1)) - edges


def diffuser(mesh: Mesh, reach_edges: float) -> Callable[[np.ndarray], np.ndarray]:
    """A function that smooths vertex values over about `reach_edges`, in one implicit step."""
    system = sparse.eye_array(len(mesh.points)) + reach_edges**2 * laplacian(mesh)
    options = {"SymmetricMode": True}
    return splu(system.tocsc(), diag_pivot_thresh=0, options=options).solve


def map_to_sphere(inflated: Mesh, face_areas: np.ndarray) -> Mesh:
    """A sphere without folds, on which each face has close to its share of `face_areas`."""
    reach_edges = 12.0
    diffuse, springs = diffuser(inflated, reach_edges), laplacian(inflated)
    sphere = inflated
    for _ in range(200):  # tends to the harmonic map, which has no folds
        points = diffuse(sphere.points)
        sphere = sphere.at(RADIUS * unit(points - points.mean(0)))
        if (flat := unfolded(sphere)) is not None:
            break
    else:
        raise RuntimeError("The surface could not be mapped to a sphere without folds.")
    wanted = face_areas * 4 * np.pi * RADIUS**2 / face_areas.sum()
    for _ in range(EQUALIZING_STEPS):
        force = area_force(flat, wanted) - SHAPE_WEIGHT * (springs @ flat.points)
        flat = slide(flat, reach_edges**2 * diffuse(tangential(flat, force)))
    return flat


def area_force(sphere: Mesh, wanted_areas: np.ndarray) -> np.ndarray:
    """The push on each vertex from faces that are smaller or larger than wanted."""
    pressure = np.clip(np.log(wanted_areas / signed_areas(sphere)), -2, 2)
    corners = sphere.points[sphere.faces]
    opposite = (np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)) * pressure[:, None, None]
    sums = [np.bincount(sphere.faces.ravel(), opposite[..., axis].ravel()) for axis in range(3)]
    return np.cross(sphere.points / RADIUS, np.stack(sums, 1)) / 2


def tangential(sphere: Mesh, vectors: np.ndarray) -> np.ndarray:
    return vectors - sphere.points * (dot(vectors, sphere.points) / RADIUS**2)[:, None]


def slide(sphere: Mesh, move: np.ndarray) -> Mesh:
    """Make as much of `move` as leaves no fold."""
    for share in (1, 0.4, 0.1):
        if (moved := unfolded(sphere.at(RADIUS * unit(sphere.points + share * move)))) is not None:
            return moved
    return sphere


def unfolded(sphere: Mesh, rounds: int = 12) -> Mesh | None:
    """Relax small folds away. None if some remain."""
    for attempt in range(rounds):
        folded = signed_areas(sphere) < MIN_FACE_AREA
        if not folded.any():
            return sphere
        near = np.unique(sphere.faces[folded])
        for _ in range(attempt // 2):
            near = np.unique(sphere.averaging[near].indices)
        points, averaging = sphere.points.copy(), sphere.averaging[near]
        for _ in range(2 + 3 * attempt):
            points[near] = RADIUS * unit(points[near] + 3 * (averaging @ points))
        sphere = sphere.at(points)
    return None


def resampling(sphere: Mesh, points: np.ndarray) -> sparse.csr_array:
    """The matrix that interpolates the sphere's vertex values in the directions of `points`."""
    _, faces, closest = igl.point_mesh_squared_distance(RADIUS * unit(points), sphere.points, sphere.faces)
    vertices = sphere.faces[faces]
    weights = igl.barycentric_coordinates(closest, *(sphere.points[vertices[:, n]] for n in range(3)))
    rows = np.arange(0, vertices.size + 1, 3)
    return sparse.csr_array((weights.ravel(), vertices.ravel(), rows), (len(points), len(sphere.points)))
