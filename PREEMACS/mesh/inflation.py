"""Blowing a folded surface up like a balloon."""

import numpy as np

from PREEMACS.mesh.kernels import kernel
from PREEMACS.mesh.mesh import Mesh, dot

ROUNDS, STEPS_PER_ROUND = 30, 10
MOMENTUM = 0.9
REST_LENGTH_SHARE = 0.75  # 0 is plain smoothing, which shrinks the poles to points, and 1 never unfolds


def inflate(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """Return the inflated mesh, of the same area, and sulcal depth: the mm each vertex moved out."""
    starts, neighbours = mesh.averaging.indptr, mesh.averaging.indices
    edges = mesh.points[neighbours] - np.repeat(mesh.points, np.diff(starts), axis=0)
    rest_mm = REST_LENGTH_SHARE * np.linalg.norm(edges, axis=1)
    areas = mesh.vertex_areas
    velocity, depth_mm = np.zeros_like(mesh.points), np.zeros(len(areas))
    for _ in range(ROUNDS):
        relaxed = mesh.at(_relaxed(mesh.points.copy(), velocity, starts, neighbours, rest_mm))
        moved_mm = dot(relaxed.points - mesh.points, (mesh.normals + relaxed.normals) / 2)
        pressure_mm = -np.average(moved_mm, weights=areas)  # gives back the volume that tension took
        depth_mm += moved_mm + pressure_mm
        mesh = mesh.at(relaxed.points + pressure_mm * mesh.smooth(relaxed.normals, 4))
    centre = mesh.points.mean(0)
    return mesh.at(centre + (mesh.points - centre) * np.sqrt(areas.sum() / mesh.face_areas.sum())), depth_mm


@kernel(nogil=True)
def _relaxed(
    points: np.ndarray, velocity: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, rest_mm: np.ndarray
) -> np.ndarray:
    for _ in range(STEPS_PER_ROUND):
        velocity *= MOMENTUM
        for vertex in range(len(points)):
            for slot in range(starts[vertex], starts[vertex + 1]):
                other, squared = neighbours[slot], 1e-12
                for axis in range(3):
                    squared += (points[other, axis] - points[vertex, axis]) ** 2
                # A slack edge does not push, or the sheet would crumple.
                pull = max(1 - rest_mm[slot] / np.sqrt(squared), 0.1) / (starts[vertex + 1] - starts[vertex])
                for axis in range(3):
                    velocity[vertex, axis] += pull * (points[other, axis] - points[vertex, axis])
        points += velocity
    return points
