"""Finding the vertices that damage takes out of the cortex."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh

MARGIN_MM = 1.3  # from mid-cortex to the rim of the damage: half of the cortex, and the blur of its edge
SCRAP_ROUNDS = 6  # this much smoothing takes in strips of cortex about a millimetre wide
MIN_ISLAND_MM2 = 300.0  # a smaller island that damage has cut off is more often fluid or scar than cortex


def damaged_vertices(middle: Mesh, cortex: np.ndarray, damage_mm: Volume | None) -> np.ndarray:
    """Return the vertices of `cortex` whose mid-cortical point lies in damage, or too near to measure."""
    if damage_mm is None:
        return np.zeros(len(cortex), bool)
    near = damage_mm.sample(middle.points) < MARGIN_MM
    kept = cortex & ~near & (middle.smooth(near.astype("f8"), SCRAP_ROUNDS) <= 0.5)
    return cortex & ~large_patches(middle, kept, MIN_ISLAND_MM2)


def large_patches(mesh: Mesh, members: np.ndarray, least_mm2: float) -> np.ndarray:
    """Return the vertices of `members` that lie in connected patches of at least this area."""
    patches, large = (
        connected_components(mesh.averaging[members][:, members], directed=False)[1],
        members.copy(),
    )
    large[members] = np.bincount(patches, mesh.vertex_areas[members])[patches] >= least_mm2
    return large
