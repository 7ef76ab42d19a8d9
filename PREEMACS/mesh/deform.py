"""A deformable surface that never crosses itself."""

from collections.abc import Callable

import numpy as np

from PREEMACS.mesh.collisions import move_without_crossing
from PREEMACS.mesh.mesh import Mesh, dot, unit

Drive = Callable[[np.ndarray, np.ndarray], np.ndarray]


def deform(
    mesh: Mesh,
    drive: Drive,
    steps_mm: np.ndarray,
    *,
    stiffness: float,
    spacing: float,
    mobility: np.ndarray | float = 1.0,
) -> Mesh:
    """Move each vertex along its normal by `drive(points, normals)`, from -1 to 1, times each step.

    `stiffness` flattens bumps without shrinking the surface, `spacing` evens out the vertices
    along it, and `mobility` scales all movement of each vertex. All three run from 0 to 1.
    """
    eagerness = np.ones(len(mesh.points))
    for step_mm in steps_mm:
        normals = unit(mesh.smooth(mesh.normals, 2))
        push = np.clip(drive(mesh.points, normals), -1, 1) * eagerness
        to_neighbours = mesh.averaging @ mesh.points - mesh.points
        bulge = dot(to_neighbours, mesh.normals)
        move = normals * (step_mm * mesh.smooth(push, 1))[:, None]
        move += mesh.normals * (stiffness * (bulge - mesh.smooth(bulge, 2)))[:, None]
        move += spacing * (to_neighbours - mesh.normals * bulge[:, None])
        mesh, blocked = move_without_crossing(mesh, mesh.points + move * np.reshape(mobility, (-1, 1)))
        # Where two banks meet they stop pressing, and can then settle.
        eagerness = np.where(blocked, 0.3 * eagerness, np.minimum(eagerness + 0.03, 1))
    return mesh
