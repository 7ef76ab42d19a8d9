"""Blowing a folded surface up like a balloon."""

import numpy as np
from scipy import sparse

from PREEMACS.mesh.mesh import Mesh, dot
from PREEMACS.system.kernels import kernel

ROUNDS, STEPS_PER_ROUND = 30, 10
MOMENTUM = 0.9
REST_LENGTH_SHARE = 0.75  # 0 is plain smoothing, which shrinks the poles to points, and 1 never unfolds


def inflate(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """Return the inflated mesh, of the same area, and sulcal depth: the mm each vertex moved out."""
    edges = np.transpose(sparse.triu(mesh.averaging).coords).astype("u4", order="C")
    rest_mm = REST_LENGTH_SHARE * np.linalg.norm(np.subtract(*mesh.points[edges.T]), axis=1)
    shares = 1 / np.diff(mesh.averaging.indptr)
    areas = mesh.vertex_areas
    velocity, depth_mm = np.zeros_like(mesh.points), np.zeros(len(areas))
    for _ in range(ROUNDS):
        relaxed = mesh.at(_relaxed(mesh.points.copy(), velocity, edges, rest_mm, shares))
        moved_mm = dot(relaxed.points - mesh.points, (mesh.normals + relaxed.normals) / 2)
        pressure_mm = -np.average(moved_mm, weights=areas)  # gives back the volume that tension took
        depth_mm += moved_mm + pressure_mm
        mesh = mesh.at(relaxed.points + pressure_mm * mesh.smooth(relaxed.normals, 4))
    centre = mesh.points.mean(0)
    return mesh.at(centre + (mesh.points - centre) * np.sqrt(areas.sum() / mesh.face_areas.sum())), depth_mm


@kernel(nogil=True, error_model="numpy")
def _relaxed(
    points: np.ndarray, velocity: np.ndarray, edges: np.ndarray, rest_mm: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Let the edges pull on the vertices. `shares` are one over each vertex's number of edges."""
    forces = np.zeros(points.shape)
    for _ in range(STEPS_PER_ROUND):
        for edge in range(len(edges)):
            a, b = edges[edge, 0], edges[edge, 1]
            u, v, w = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]
            # A slack edge does not push, or the sheet would crumple.
            pull = max(1 - rest_mm[edge] / np.sqrt(u * u + v * v + w * w + 1e-12), 0.1)
            u, v, w = pull * u, pull * v, pull * w
            forces[a, 0], forces[a, 1], forces[a, 2] = forces[a, 0] + u, forces[a, 1] + v, forces[a, 2] + w
            forces[b, 0], forces[b, 1], forces[b, 2] = forces[b, 0] - u, forces[b, 1] - v, forces[b, 2] - w
        for vertex in range(len(points)):
            for axis in range(3):
                velocity[vertex, axis] = (
                    MOMENTUM * velocity[vertex, axis] + shares[vertex] * forces[vertex, axis]
                )
                points[vertex, axis] += velocity[vertex, axis]
                forces[vertex, axis] = 0
    return points
