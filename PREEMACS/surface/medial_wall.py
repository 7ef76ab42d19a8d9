"""Telling the cortex of a closed hemisphere from its medial wall."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.surface.boundaries import Boundaries

MIN_CORTEX_MM = 0.7
BENEATH_MM = 0.4  # under the white boundary
BASAL = (Structure.VENTRAL_DIENCEPHALON, Structure.PALLIDUM, Structure.THALAMUS)


def cortex_mask(middle: Mesh, boundaries: Boundaries, anatomy: Anatomy) -> np.ndarray:
    """Return which vertices are cortex: all but one connected medial wall in each hemisphere."""

    def at_vertices(data: np.ndarray) -> np.ndarray:
        return anatomy.brain.scan.like(data).sample(middle.points)

    thin = at_vertices(boundaries.white_mm.data - boundaries.pial_mm.data) < MIN_CORTEX_MM
    other = at_vertices(anatomy.probability([*UNDER_WHITE_SURFACE, *LIMBIC, *HINDBRAIN])) > 0.5
    # Septum and basal forebrain look like cortex, so only the atlas tells them from it.
    unexpected = at_vertices((anatomy.prior([Structure.CORTEX]) < 0.1) | (anatomy.prior(BASAL) > 0.15)) > 0.5
    on_midline = np.abs(anatomy.in_template.sample(middle.points)[:, 0]) < 0.35
    wall = middle.smooth((thin | other | unexpected | on_midline).astype("f8"), 12) > 0.5
    # Grey matter that rests on the accumbens, with no white matter between, is the olfactory tubercle.
    beneath = middle.points - (at_vertices(boundaries.white_mm.data) + BENEATH_MM)[:, None] * middle.normals
    accumbens = anatomy.brain.scan.like(anatomy.probability([Structure.ACCUMBENS]))
    wall |= middle.smooth(accumbens.sample(beneath), 12) > 0.5
    return _largest_patches(middle, ~_largest_patches(middle, wall))


def _largest_patches(mesh: Mesh, selected: np.ndarray) -> np.ndarray:
    """Return the largest connected patch of selected vertices in each separate piece of the mesh."""
    count, pieces = connected_components(mesh.averaging, directed=False)
    patches = np.full(len(selected), -1)
    patches[selected] = connected_components(mesh.averaging[selected][:, selected], directed=False)[1]
    members = [patches[selected & (pieces == n)] for n in range(count)]
    largest = [np.bincount(own).argmax() for own in members if own.size]
    return np.isin(patches, largest)
