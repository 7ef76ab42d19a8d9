"""From an animal's anatomy to the two sheets that bound its cortex."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy.sparse.csgraph import connected_components

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.io.layout import SIDES
from PREEMACS.mesh.mesh import Mesh, join
from PREEMACS.surface.intensity import local_levels
from PREEMACS.surface.pial import beyond_cortex_fraction, place_pial_surface
from PREEMACS.surface.white import (
    beyond_midline,
    filled_white_fraction,
    initial_white_surface,
    place_white_surface,
)


@dataclass(frozen=True)
class Hemisphere:
    """White and pial share their faces. `cortex` is False on the medial wall, where they coincide."""

    white: Mesh
    pial: Mesh
    cortex: np.ndarray

    @cached_property
    def thickness_mm(self) -> np.ndarray:
        both_ways = self.pial.distance_to(self.white.points) + self.white.distance_to(self.pial.points)
        return both_ways / 2 * self.cortex

    @property
    def midthickness(self) -> Mesh:
        return self.white.at((self.white.points + self.pial.points) / 2)


def reconstruct_cortex(anatomy: Anatomy) -> dict[str, Hemisphere]:
    levels = local_levels(anatomy)
    fraction = filled_white_fraction(anatomy, levels)
    with ThreadPoolExecutor(numba.get_num_threads()) as pool:
        left, right = pool.map(
            lambda side: initial_white_surface(fraction, beyond_midline(anatomy, side)), SIDES
        )
    # The hemispheres move as one mesh, so that neither can enter the other.
    is_right = np.repeat([False, True], [len(left.points), len(right.points)])
    lateral = fraction.like(np.ascontiguousarray(anatomy.in_template.data[..., 0]))
    white = place_white_surface(join(left, right), fraction, lateral, is_right)
    cortex = cortex_mask(white, anatomy)
    pial = place_pial_surface(white, cortex, beyond_cortex_fraction(anatomy, levels))
    return {
        side: Hemisphere(mesh.at(white.points[own]), mesh.at(pial.points[own]), cortex[own])
        for side, mesh, own in zip(SIDES, (left, right), (~is_right, is_right), strict=True)
    }


def cortex_mask(white: Mesh, anatomy: Anatomy) -> np.ndarray:
    """Vertices with cortex above them: all but one medial wall in each hemisphere."""
    grid = anatomy.brain.t1
    above = np.stack([white.points + depth_mm * white.normals for depth_mm in (0.4, 0.8)])
    cortex = grid.like(anatomy.prior([Structure.CORTEX])).sample(above).mean(0)
    other = grid.like(anatomy.probability([*UNDER_WHITE_SURFACE, *LIMBIC, *HINDBRAIN])).sample(above).mean(0)
    on_midline = np.abs(anatomy.in_template.sample(white.points)[:, 0]) < 0.5
    no_cortex = (cortex < 0.25) & (
        grid.like(anatomy.probability([Structure.CORTEX])).sample(above).mean(0) < 0.5
    )
    wall = white.smooth(((other > 0.5) | no_cortex | on_midline).astype("f8"), 12) > 0.4
    return _largest_patches(white, ~_largest_patches(white, wall))


def _largest_patches(mesh: Mesh, selected: np.ndarray) -> np.ndarray:
    """The largest connected part of the selected vertices in each separate piece of the mesh."""
    count, pieces = connected_components(mesh.averaging, directed=False)
    patches = np.full(len(selected), -1)
    patches[selected] = connected_components(mesh.averaging[selected][:, selected], directed=False)[1]
    largest = [np.bincount(patches[selected & (pieces == n)], minlength=1).argmax() for n in range(count)]
    return np.isin(patches, largest)
