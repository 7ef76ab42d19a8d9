"""Keeping the pial surface outside the white one, which it can graze where they close at the medial wall."""

import igl
import numpy as np

from PREEMACS.mesh.collisions import move_without_crossing
from PREEMACS.mesh.mesh import Mesh, unit

ROUNDS = 6
CLEARANCE_MM = 0.02


def nested(white: Mesh, pial: Mesh, cortex: np.ndarray) -> tuple[Mesh, Mesh]:
    """Part the two surfaces wherever a pial vertex of the cortex lies in the white matter."""
    suspects = np.flatnonzero(cortex)
    for _ in range(ROUNDS):
        points = pial.points[suspects]
        sunk = np.abs(igl.fast_winding_number(white.points, white.faces, points)) > 0.5
        if not sunk.any():
            break
        suspects, points = suspects[sunk], points[sunk]
        _, faces, nearest = igl.point_mesh_squared_distance(points, white.points, white.faces)
        way_out = nearest - points + CLEARANCE_MM * unit(nearest - points)
        lift, dent = np.zeros_like(pial.points), np.zeros_like(white.points)
        lift[suspects] = way_out
        pial, blocked = move_without_crossing(pial, pial.points + lift)
        # Where the facing bank leaves the pial surface no room, the white one gives way.
        dent[white.faces[faces]] = -(way_out * blocked[suspects, None])[:, None]
        white = move_without_crossing(white, white.points + dent)[0]
    return white, pial
