"""Removing fins: places where the two sides of the white surface have met with nothing between them."""

import igl
import numpy as np
from scipy import ndimage

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.collisions import move_without_crossing
from PREEMACS.mesh.mesh import Mesh, unit
from PREEMACS.surface.boundaries import Boundaries

MIN_BLADE_MM = 0.25
ASTRAY_MM = 0.2  # a vertex this far outside the white matter has been held back
FULLY_ASTRAY_MM = 0.45
WITHDRAWALS = 6
WITHDRAWAL_STEPS_MM = (0, 0, 0.3, 0.3, 0.3)  # at 0, smoothing alone parts the two sides of a fin
EDGE_SPREAD = 0.3  # the normals around a fin's edge spread this much
WIDENINGS = 4
SEARCH_CELL_MM = 1.5  # a face across a thin blade has a corner within this


def without_fins(white: Mesh, cortex: np.ndarray, boundaries: Boundaries) -> Mesh:
    """Pull fins back into the white matter, and give a blade's width to those that cannot go."""
    near_erased = boundaries.erased.smoothed(0.5) if boundaries.erased else None
    for _ in range(WITHDRAWALS):
        astray = cortex & (boundaries.white_mm.sample(white.points) > ASTRAY_MM)
        stuck = astray & (blade_width_mm(white, astray) < MIN_BLADE_MM)
        if near_erased:
            stuck |= astray & (near_erased.sample(white.points) > 0.1)
        if not stuck.any():
            break
        white = _withdrawn(white, (white.smooth(stuck.astype("f8"), 3) > 0) & cortex, boundaries.white_mm)
    suspects = cortex
    for _ in range(WIDENINGS):
        lack_mm = white.smooth((MIN_BLADE_MM - blade_width_mm(white, suspects)).clip(0), 1)
        if not (suspects := cortex & (lack_mm > 0)).any():
            break
        push = lack_mm[:, None] / 2 * unit(white.smooth(white.normals, 1))
        white = move_without_crossing(white, white.points + push)[0]
    return white


def blade_width_mm(white: Mesh, where: np.ndarray) -> np.ndarray:
    """Return the width of the white matter under the chosen vertices.

    Where that is thick, the width may be infinite.
    """
    widths, tree = np.full(len(where), np.inf), igl.AABB()
    if where.any():
        cells = ((white.points - white.points.min(0)) // SEARCH_CELL_MM).astype(int).T
        chosen = np.zeros(cells.max(1) + 1, bool)
        chosen[*cells[:, where]] = True
        faces = white.faces[ndimage.maximum_filter(chosen, 3)[*cells][white.faces].any(1)]
        tree.init(white.points, faces)
        starts, inwards = white.points - 1e-3 * white.normals, -unit(white.smooth(white.normals, 1))
        found = tree.intersect_ray_first(white.points, faces, starts[where], inwards[where])[1]
        widths[where] = np.nan_to_num(found, nan=np.inf)
    return widths


def normal_spread(white: Mesh) -> np.ndarray:
    """Return how far the mean of the unit normals around each vertex falls short of length 1."""
    return 1 - np.linalg.norm(white.smooth(white.normals, 4), axis=1)


def _withdrawn(white: Mesh, free: np.ndarray, white_mm: Volume) -> Mesh:
    """Smooth the `free` vertices, and slide a fin's edge down the distance to the white matter."""
    for step_mm in WITHDRAWAL_STEPS_MM:
        points, weight = white.points[free], np.zeros(len(free))
        weight[free] = np.clip(white_mm.sample(points) / FULLY_ASTRAY_MM, 0, 1)
        slope = np.transpose(
            [white_mm.sample(points + d) - white_mm.sample(points - d) for d in np.eye(3) / 2]
        )
        pull = white.smooth(white.points, 2) - white.points
        # A hole in a blade has no edge, and sliding would only crumple it.
        on_edge = np.clip(normal_spread(white)[free] / EDGE_SPREAD, 0, 1)
        pull[free] -= step_mm * on_edge[:, None] * slope
        white = move_without_crossing(white, white.points + white.smooth(weight, 1)[:, None] * pull)[0]
    return white
