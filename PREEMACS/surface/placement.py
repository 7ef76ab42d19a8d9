"""Moving a mesh onto the middle of the cortex, and from there onto its two boundaries."""

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.collisions import untangled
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
RIM_ROUNDS = 12  # the two surfaces close over about 1.5 mm of the medial wall, so that no cortex tapers


def centred(mesh: Mesh, middle_mm: Volume, lateral_mm: Volume, is_right: np.ndarray) -> Mesh:
    """Move both hemispheres, joined in `mesh`, to mid-cortex and to their own side of the midline."""

    def drive(points: np.ndarray, _: np.ndarray) -> np.ndarray:
        own_side_mm = np.where(is_right, 1, -1) * lateral_mm.sample(points) - MIDLINE_GAP_MM
        return np.minimum(-middle_mm.sample(points), own_side_mm)

    return deform(untangled(mesh), drive, np.full(3, 0.12), normal_rounds=2)


def moved_to_boundary(middle: Mesh, cortex: np.ndarray, boundary_mm: Volume, direction: int) -> Mesh:
    """Move the middle surface to a boundary at one speed, so that facing sheets meet midway."""
    mobility = np.maximum(np.clip(3 * middle.smooth(cortex.astype("f8"), RIM_ROUNDS) - 0.1, 0, 1), cortex)
    least_mm = MIN_TRAVEL_MM * cortex

    def drive(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        travelled = direction * dot(points - middle.points, unit(normals + middle.normals))
        ahead_mm = -direction * boundary_mm.sample(points - direction * STANDOFF_MM * normals) - STANDOFF_MM
        return direction * np.clip(ahead_mm, least_mm - travelled, MAX_TRAVEL_MM - travelled)

    mesh = middle
    for steps_mm, normal_rounds, spacing_rounds in PHASES:
        mesh = deform(mesh, drive, steps_mm, normal_rounds, mobility, spacing_rounds)
    return mesh
