"""The gyrification index: the pial area over that of the hull that spans its sulci (Zilles et al. 1988)."""

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.voxels import enclosed
from PREEMACS.surface.cortex import Hemisphere

# The radius of the ball that closes the sulci, over the cube root of the hemisphere's volume: 3 mm in a
# macaque. The ball of Schaer et al. (2008), 15 mm across, has that share of a human hemisphere.
RADIUS_SHARE = 0.09
VOXELS_PER_RADIUS = 6


def gyrification_index(half: Hemisphere) -> float:
    """Return the pial area over the area of its outer hull, both without the medial wall."""
    hull = outer_hull(half.pial)
    over_cortex = half.cortex[KDTree(half.pial.points).query(hull.points)[1]]
    return float(half.pial.vertex_areas[half.cortex].sum() / hull.vertex_areas[over_cortex].sum())


def outer_hull(pial: Mesh) -> Mesh:
    radius_mm = RADIUS_SHARE * np.cbrt(np.linalg.det(pial.points[pial.faces]).sum() / 6)
    grid = Volume.box(pial.points, radius_mm / VOXELS_PER_RADIUS, 2 * radius_mm)
    grown = grid.like(enclosed(pial, grid.shape, grid.affine)).signed_distance_mm() < radius_mm
    closed_mm = grid.like(grid.like(grown).signed_distance_mm() + radius_mm)
    # Unsmoothed, the voxels' steps would add to its area.
    points, faces, _, _ = marching_cubes(closed_mm.smoothed(1.5 * grid.spacing_mm[0]).data, 0)
    return Mesh(apply_affine(grid.affine, points), faces)
