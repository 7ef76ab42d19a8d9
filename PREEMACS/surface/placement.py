"""Moving a mesh onto the middle of the cortex, and from there onto its two boundaries."""

import numpy as np

from PREEMACS.io.volume import Volume
from PREEMACS.mesh.collisions import move_without_crossing, untangled
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.mesh import Mesh, dot, unit
from PREEMACS.surface.midsurface import MIDLINE_GAP_MM

INWARDS, OUTWARDS = -1, 1
MIN_TRAVEL_MM = 0.25  # each way, so that cortex is at least a third as thick as V1
MAX_TRAVEL_MM = 2.8  # as much as the whole of motor cortex
# Distances are read this far inside the cortex. They have a kink in every thin blade and tight
# sulcus, but none on this side.
STANDOFF_MM = 0.45
# Steps in mm, rounds of smoothing for the normals, and rounds of evening out the vertices.
PHASES = (
    (np.full(5, 0.22), 8, 24),  # a broad front
    (np.full(7, 0.18), 2, 24),
    (np.geomspace(0.18, 0.05, 8), 1, 1),  # detail
)
WITHDRAWAL_STEPS_MM = np.tile([0, 0, 0.3, 0.3, 0.3], 6)  # at 0, smoothing alone parts the two sides of a fin
KEEN_SPREAD = 0.15  # of a ridge: how far the mean of its unit normals falls short of length 1


def centred(mesh: Mesh, middle_mm: Volume, lateral_mm: Volume, is_right: np.ndarray) -> Mesh:
    """Move both hemispheres, joined in `mesh`, to mid-cortex and to their own side of the midline."""

    def drive(points: np.ndarray, _: np.ndarray) -> np.ndarray:
        own_side_mm = np.where(is_right, 1, -1) * lateral_mm.sample(points) - MIDLINE_GAP_MM
        return np.minimum(-middle_mm.sample(points), own_side_mm)

    return deform(untangled(mesh), drive, np.full(3, 0.12), normal_rounds=2)


def moved_to_boundary(middle: Mesh, cortex: np.ndarray, boundary_mm: Volume, direction: int) -> Mesh:
    """Move the middle surface to a boundary at one speed, so that facing sheets meet midway."""
    # Thickness tapers to nothing at the medial wall.
    mobility = np.clip(2 * middle.smooth(cortex.astype("f8"), 4) - 0.8, 0, 1) * cortex

    def drive(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        travelled = direction * dot(points - middle.points, unit(normals + middle.normals))
        ahead_mm = -direction * boundary_mm.sample(points - direction * STANDOFF_MM * normals) - STANDOFF_MM
        return direction * np.clip(ahead_mm, MIN_TRAVEL_MM - travelled, MAX_TRAVEL_MM - travelled)

    mesh = middle
    for steps_mm, normal_rounds, spacing_rounds in PHASES:
        mesh = deform(mesh, drive, steps_mm, normal_rounds, mobility, spacing_rounds)
    return mesh


def blunted(white: Mesh, cortex: np.ndarray) -> Mesh:
    """Round off the white surface's knife edges, where the network follows a fading blade too far."""
    for _ in range(3):
        spread = 1 - np.linalg.norm(white.smooth(white.normals, 4), axis=1)
        pull = white.smooth(white.points, 2) - white.points
        convex = white.smooth(dot(pull, white.normals), 2) < 0
        keenness = white.smooth(np.clip(spread / KEEN_SPREAD - 1, 0, 1) * convex, 2) * cortex
        white = move_without_crossing(white, white.points + keenness[:, None] * pull)[0]
    return white


def withdrawn(white: Mesh, cortex: np.ndarray, white_mm: Volume, erased: Volume) -> Mesh:
    """Pull the white surface out of erased voxels, where its two sides can meet as a fin and stop.

    A fin has no use for its normals, so it slides down the distance to the white matter that is left.
    """
    near = erased.smoothed(0.5)
    for step_mm in WITHDRAWAL_STEPS_MM:
        outside = np.clip(white_mm.sample(white.points) / STANDOFF_MM, 0, 1)
        weight = white.smooth(outside * np.clip(4 * near.sample(white.points), 0, 1), 1) * cortex
        slope = [white_mm.sample(white.points + d) - white_mm.sample(white.points - d) for d in np.eye(3) / 2]
        pull = white.smooth(white.points, 2) - white.points - step_mm * np.transpose(slope)
        white = move_without_crossing(white, white.points + weight[:, None] * pull)[0]
    return white
