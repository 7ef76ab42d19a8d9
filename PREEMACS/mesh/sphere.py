"""Meshes on the sphere: mapping to it without folds, moving on it, and resampling across it."""

from collections.abc import Callable
from functools import cache

import igl
import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from PREEMACS.errors import PreemacsError
from PREEMACS.mesh.mesh import Mesh, dot, unit
from PREEMACS.mesh.solving import solver
from PREEMACS.system.kernels import kernel

RADIUS = 100.0  # FreeSurfer's
MIN_FACE_AREA = 1e-6
ROOMY_SHARE = 0.15  # folded faces are opened to this share of the mean area
MAX_FOLDED_SHARE = 0.05  # if more of the faces are folded, the fold is not local
ROUNDING_STEPS, EQUALIZING_STEPS, EQUALIZING_RATE = 6, 40, 0.5
SHAPE_WEIGHT = 0.25  # how much well-shaped faces count against true areas


@cache
def icosphere(subdivisions: int) -> Mesh:
    """Return a subdivided icosahedron, whose first vertices are those of the level before."""
    if subdivisions == 0:
        points, faces = igl.icosahedron()
    else:
        points, faces = igl.upsample(icosphere(subdivisions - 1).points, icosphere(subdivisions - 1).faces)
    return Mesh(RADIUS * unit(points), faces)


def signed_areas(sphere: Mesh) -> np.ndarray:
    return dot(sphere.area_vectors, sphere.points.take(sphere.faces[:, 0], 0)) / RADIUS


def laplacian(mesh: Mesh) -> sparse.csr_array:
    edges = mesh.averaging.sign()
    return sparse.diags_array(edges.sum(1)) - edges


def diffuser(mesh: Mesh, reach_edges: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that smooths vertex values over about `reach_edges`, in one implicit step."""
    return solver(sparse.csr_array(sparse.eye_array(len(mesh.points)) + reach_edges**2 * laplacian(mesh)))


def map_to_sphere(inflated: Mesh, face_areas: np.ndarray) -> Mesh:
    """Map a mesh to a sphere without folds, where each face has about its share of `face_areas`."""
    if (sphere := unfolded(rough_sphere(inflated, face_areas), attempts=24)) is None:
        raise PreemacsError(
            "The white surface is too irregular to map to a sphere: check the scan and its mask."
        )
    return sphere


def rough_sphere(mesh: Mesh, face_areas: np.ndarray) -> Mesh:
    """Map a mesh to a sphere, leaving whatever lies behind a narrow neck tiny or folded."""
    reach_edges = 12.0
    diffuse, springs = diffuser(mesh, reach_edges), laplacian(mesh)
    sphere = mesh.at(diffuse(diffuse(mesh.points)))
    for _ in range(ROUNDING_STEPS):  # towards the harmonic map, where only fingers are left folded
        points = diffuse(sphere.points)
        sphere = sphere.at(RADIUS * unit(points - points.mean(0)))
    wanted = face_areas * 4 * np.pi * RADIUS**2 / face_areas.sum()
    for _ in range(EQUALIZING_STEPS):
        force = area_force(sphere, wanted) - SHAPE_WEIGHT * (springs @ sphere.points)
        move = EQUALIZING_RATE * reach_edges**2 * diffuse(tangential(sphere, force))
        sphere = sphere.at(RADIUS * unit(sphere.points + move))
    return sphere


def area_force(sphere: Mesh, wanted_areas: np.ndarray) -> np.ndarray:
    """Return the push on each vertex from faces that are smaller or larger than wanted."""
    shortfall = np.log(wanted_areas / signed_areas(sphere).clip(MIN_FACE_AREA))
    return _pressure_force(sphere, np.clip(shortfall, -2, 2))


def tangential(sphere: Mesh, vectors: np.ndarray) -> np.ndarray:
    return vectors - sphere.points * (dot(vectors, sphere.points) / RADIUS**2)[:, None]


def slide(sphere: Mesh, move: np.ndarray) -> Mesh:
    """Move the vertices along the sphere by as much of `move` as leaves no fold."""
    for share in (1, 0.4, 0.1):
        if (moved := unfolded(sphere.at(RADIUS * unit(sphere.points + share * move)))) is not None:
            return moved
    return sphere


def unfolded(sphere: Mesh, attempts: int = 3) -> Mesh | None:
    """Open a sphere's folded faces, or return None if some remain.

    Each attempt moves a wider patch, and asks for less room.
    """
    for attempt in range(attempts + 1):
        sphere = sphere.at(sphere.points.astype("f4"))  # what is checked is what a file will hold
        folded = signed_areas(sphere) < MIN_FACE_AREA
        if not folded.any():
            return sphere
        if attempt == attempts or folded.mean() > MAX_FOLDED_SHARE:
            break
        free = np.unique(sphere.faces[folded])
        for _ in range(1 + attempt):
            free = np.union1d(free, sphere.averaging[free].indices)
        sphere = _opened(sphere, free, ROOMY_SHARE / 2 ** (attempt % 12), iterations=60 * (attempt + 1))
    return None


def _opened(sphere: Mesh, free: np.ndarray, room: float, iterations: int) -> Mesh:
    """Move the free vertices so that no face of theirs has less than `room` times the mean area.

    Smoothing alone cannot do this: it shrinks a finger of the surface exponentially along its length.
    """
    is_free = np.isin(np.arange(len(sphere.points)), free)
    vertices, faces = np.unique(sphere.faces[is_free[sphere.faces].any(1)], return_inverse=True)
    faces, moving, points = faces.reshape(-1, 3), is_free[vertices], sphere.points[vertices]
    least_area = room * 4 * np.pi * RADIUS**2 / len(sphere.faces)

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        points[moving] = RADIUS * unit(flat.reshape(-1, 3))
        patch = Mesh(points, faces)
        shortfall = np.maximum(1 - signed_areas(patch) / least_area, 0)
        slope = -2 / least_area * _pressure_force(patch, shortfall)
        return float(shortfall @ shortfall), slope[moving].ravel()

    options = {"maxiter": iterations, "ftol": 0, "gtol": 1e-6, "maxcor": 5}
    best = minimize(cost, points[moving].ravel(), jac=True, method="L-BFGS-B", options=options).x
    result = sphere.points.copy()
    result[vertices[moving]] = RADIUS * unit(best.reshape(-1, 3))
    return sphere.at(result)


def _pressure_force(sphere: Mesh, pressure: np.ndarray) -> np.ndarray:
    """Return the force on each vertex from the pressure in each face."""
    return np.cross(sphere.points / RADIUS, _opposite_edges(sphere.points, sphere.faces, pressure)) / 2


@kernel(nogil=True)
def _opposite_edges(points: np.ndarray, faces: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(points)
    for face in range(len(faces)):
        for corner in range(3):
            own, start, end = faces[face, corner], faces[face, corner - 2], faces[face, corner - 1]
            for axis in range(3):
                sums[own, axis] += weights[face] * (points[end, axis] - points[start, axis])
    return sums


def resampling(sphere: Mesh, points: np.ndarray) -> sparse.csr_array:
    """Return the matrix that interpolates the sphere's vertex values in the directions of `points`."""
    _, faces, closest = igl.point_mesh_squared_distance(RADIUS * unit(points), sphere.points, sphere.faces)
    vertices = sphere.faces[faces]
    weights = igl.barycentric_coordinates(closest, *(sphere.points[vertices[:, n]] for n in range(3)))
    rows = np.arange(0, vertices.size + 1, 3)
    return sparse.csr_array((weights.ravel(), vertices.ravel(), rows), (len(points), len(sphere.points)))
