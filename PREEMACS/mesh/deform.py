"""A deformable surface that never crosses itself."""

from collections.abc import Callable

import numpy as np

from PREEMACS.mesh.collisions import move_without_crossing
from PREEMACS.mesh.mesh import Mesh, dot, unit

STIFFNESS = 0.5  # flattens bumps without shrinking the surface
SPACING = 0.5  # evens out the vertices along it

Drive = Callable[[np.ndarray, np.ndarray], np.ndarray]


def deform(
    mesh: Mesh, drive: Drive, steps_mm: np.ndarray, normal_rounds: int, mobility: np.ndarray | float = 1.0
) -> Mesh:
    """Move each vertex along its normal by `drive(points, normals)`, from -1 to 1, times each step.

    The further a surface travels, the more `normal_rounds` of smoothing it needs, or small dents
    close into creases. `mobility`, from 0 to 1, scales all movement of each vertex.
    """
    eagerness = np.ones(len(mesh.points))
    for step_mm in steps_mm:
        normals = unit(mesh.smooth(mesh.normals, normal_rounds))
        push = np.clip(drive(mesh.points, normals), -1, 1) * eagerness
        to_neighbours = mesh.averaging @ mesh.points - mesh.points
        bulge = dot(to_neighbours, mesh.normals)
        move = normals * (step_mm * mesh.smooth(push, 3))[:, None]
        move += mesh.normals * (STIFFNESS * (bulge - mesh.smooth(bulge, 2)))[:, None]
        move += SPACING * (to_neighbours - mesh.normals * bulge[:, None])
        mesh, blocked = move_without_crossing(mesh, mesh.points + move * np.reshape(mobility, (-1, 1)))
        # Where two banks meet they stop pressing, and can then settle.
        eagerness = np.where(blocked, 0.3 * eagerness, np.minimum(eagerness + 0.03, 1))
    return mesh
