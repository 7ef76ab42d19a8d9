"""A deformable surface that never crosses itself."""

from collections.abc import Callable

import numpy as np

from PREEMACS.mesh.collisions import move_without_crossing
from PREEMACS.mesh.mesh import Mesh, dot, unit
from PREEMACS.system.kernels import kernel

STIFFNESS = 0.35  # flattens bumps without shrinking the surface
SPACING = 0.7  # evens out the vertices along it

Drive = Callable[[np.ndarray, np.ndarray], np.ndarray]


def deform(
    mesh: Mesh,
    drive: Drive,
    steps_mm: np.ndarray,
    normal_rounds: int,
    mobility: np.ndarray | float = 1.0,
    spacing_rounds: int = 1,
) -> Mesh:
    """Move each vertex along its normal by `drive(points, normals)` mm, but at most one step at a time.

    The further a surface travels, the more `normal_rounds` of smoothing it needs, or small dents
    close into creases. `mobility`, from 0 to 1, scales all movement of each vertex.
    """
    eagerness = np.ones(len(mesh.points))
    mobility = mobility * eagerness
    edges = mesh.averaging.indptr, mesh.averaging.indices
    for step_mm in steps_mm:
        normals = unit(mesh.smooth(mesh.normals, normal_rounds))
        bulge = dot(mesh.averaging @ mesh.points - mesh.points, mesh.normals)
        lag_mm = drive(mesh.points, normals)
        lag_mm -= np.clip(lag_mm, -step_mm, step_mm)
        points = _evened(mesh.points, mesh.normals, lag_mm, SPACING * mobility, *edges, spacing_rounds)
        push = np.clip(drive(points, normals), -step_mm, step_mm) * eagerness
        move = normals * mesh.smooth(push, 1)[:, None]
        move += mesh.normals * (STIFFNESS * (bulge - mesh.smooth(bulge, 2)))[:, None]
        mesh, blocked = move_without_crossing(mesh, points + move * mobility[:, None])
        # Where two banks meet they stop pressing, and can then settle.
        eagerness = np.where(blocked, 0.3 * eagerness, np.minimum(eagerness + 0.1, 1))
    return mesh


@kernel(nogil=True, error_model="numpy")
def _evened(
    points: np.ndarray,
    normals: np.ndarray,
    lag_mm: np.ndarray,
    rates: np.ndarray,
    starts: np.ndarray,
    neighbours: np.ndarray,
    rounds: int,
) -> np.ndarray:
    """Slide each vertex towards the middle of its neighbours.

    It leaves its tangent plane only by as much as it lags behind its drive (`lag_mm`).
    That draws a dent out before its sides meet.
    """
    before, points, lag_mm = points.copy(), points.copy(), lag_mm.copy()
    for _ in range(rounds):
        before, points = points, before
        for vertex in range(len(points)):
            x = y = z = 0.0
            for slot in range(starts[vertex], starts[vertex + 1]):
                other = np.uint64(neighbours[np.uint64(slot)])  # unsigned indices need no test for wrapping
                x, y, z = x + before[other, 0], y + before[other, 1], z + before[other, 2]
            count = starts[vertex + 1] - starts[vertex]
            pull = x / count - before[vertex, 0], y / count - before[vertex, 1], z / count - before[vertex, 2]
            along = pull[0] * normals[vertex, 0] + pull[1] * normals[vertex, 1] + pull[2] * normals[vertex, 2]
            gained = min(max(along, min(lag_mm[vertex], 0.0)), max(lag_mm[vertex], 0.0))
            lag_mm[vertex] -= rates[vertex] * gained
            along -= gained
            for axis in range(3):
                slide = pull[axis] - along * normals[vertex, axis]
                points[vertex, axis] = before[vertex, axis] + rates[vertex] * slide
    return points
