"""Reconstructing the white and pial surfaces from an animal's anatomy."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.mesh.mesh import Mesh, dot, join
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.boundaries import Boundaries
from PREEMACS.surface.damaged_cortex import damaged_vertices
from PREEMACS.surface.fins import without_fins
from PREEMACS.surface.medial_wall import cortex_mask
from PREEMACS.surface.midsurface import hemisphere_mesh
from PREEMACS.surface.nesting import nested
from PREEMACS.surface.placement import INWARDS, OUTWARDS, centred, moved_to_boundary
from PREEMACS.surface.tips import with_round_tips
from PREEMACS.system.caching import cached
from PREEMACS.system.threads import in_threads, together


@dataclass(frozen=True)
class Hemisphere:
    """White and pial meshes with the same faces. `cortex` is False on the medial wall and in damage."""

    white: Mesh
    pial: Mesh
    cortex: np.ndarray
    damaged: np.ndarray | None = None  # the vertices that would be cortex but for damage
    error_mm: np.ndarray | None = None  # the SD of each vertex's error of thickness

    @property
    def lost(self) -> np.ndarray:
        """The mask of the damaged vertices, which is all False if no damage was recorded."""
        return np.zeros(len(self.cortex), bool) if self.damaged is None else self.damaged

    @cached
    def thickness_mm(self) -> np.ndarray:
        arrays = self.white.points, self.pial.points, self.white.faces
        return _gap_mm(*(array.tobytes() for array in arrays)) * self.cortex

    @property
    def midthickness(self) -> Mesh:
        return self.white.midway_to(self.pial)

    @cached
    def areas_mm2(self) -> np.ndarray:
        return self.white.vertex_areas

    @cached
    def volumes_mm3(self) -> np.ndarray:
        """The volume that each face sweeps from white to pial, shared among its corners."""
        white, middle, pial = self.white, self.midthickness, self.pial
        mean_area = (white.area_vectors + 4 * middle.area_vectors + pial.area_vectors) / 6  # Simpson is exact
        swept = dot(mean_area, (pial.points - white.points)[white.faces].mean(1))
        return white.sum_at_vertices(swept[:, None])[:, 0] / 3

    def columns(self, depths: np.ndarray) -> np.ndarray:
        """Return points through the cortex as (vertex, depth, 3). Depth is 0 at white and 1 at pial."""
        return self.white.points[:, None] + depths[:, None] * (self.pial.points - self.white.points)[:, None]


@lru_cache(3)  # two hemispheres and the template's, which later stages measure again
def _gap_mm(white_points: bytes, pial_points: bytes, shared_faces: bytes) -> np.ndarray:
    faces = np.frombuffer(shared_faces, "i8").reshape(-1, 3).copy()
    white, pial = (
        Mesh(np.frombuffer(own).reshape(-1, 3).copy(), faces) for own in (white_points, pial_points)
    )
    return (pial.distance_to(white.points) + white.distance_to(pial.points)) / 2


def reconstruct_cortex(anatomy: Anatomy, boundaries: Boundaries) -> dict[str, Hemisphere]:
    middle_mm = boundaries.middle_mm
    lateral_mm = middle_mm.like(np.ascontiguousarray(anatomy.in_template.data[..., 0]))
    left, right = in_threads(lambda sign: hemisphere_mesh(middle_mm, sign * lateral_mm.data), (-1, 1))
    # The hemispheres move as one mesh, so that neither can enter the other.
    is_right = np.repeat([False, True], [len(left.points), len(right.points)])
    middle = centred(join(left, right), middle_mm, lateral_mm, is_right)
    off_wall = cortex_mask(middle, boundaries, anatomy)
    cortex = off_wall & ~damaged_vertices(middle, off_wall, boundaries.damage_mm)
    white, pial = nested(*boundary_surfaces(middle, cortex, boundaries), cortex)
    return split(Hemisphere(white, pial, cortex, off_wall & ~cortex), left, right)


def boundary_surfaces(middle: Mesh, cortex: np.ndarray, boundaries: Boundaries) -> tuple[Mesh, Mesh]:
    """Move the middle surface inwards and outwards, and return the white and pial surfaces."""

    def inner() -> Mesh:
        white = moved_to_boundary(middle, cortex, boundaries.white_mm, INWARDS)
        if boundaries.whiteness:
            white = with_round_tips(white, cortex, boundaries.whiteness)
        return without_fins(white, cortex, boundaries)

    white, pial = together(inner, lambda: moved_to_boundary(middle, cortex, boundaries.pial_mm, OUTWARDS))
    return white, pial


def split(both: Hemisphere, left: Mesh, right: Mesh) -> dict[str, Hemisphere]:
    """Split surfaces that were joined from `left` and `right` into a Hemisphere for each side."""
    parts = slice(len(left.points)), slice(len(left.points), None)
    return {
        side: Hemisphere(
            mesh.at(both.white.points[own]), mesh.at(both.pial.points[own]), both.cortex[own], both.lost[own]
        )
        for side, mesh, own in zip(SIDES, (left, right), parts, strict=True)
    }
