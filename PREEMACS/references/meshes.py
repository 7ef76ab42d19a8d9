"""One hemisphere of a standard mesh, and how our template's sphere lies on it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.formats.surface_files import read_vertex_maps
from PREEMACS.mesh.mesh import Mesh, unit
from PREEMACS.mesh.sphere import RADIUS, resampling, unfolded
from PREEMACS.references.own_template import own_sphere
from PREEMACS.references.published import CORTEX_MASKS, SPHERES, YERKES_CIFTI, YERKES_ON_MEBRAINS, Pair
from PREEMACS.references.shipped import shipped
from PREEMACS.references.space import MEBRAINS, NMT, YERKES, Space
from PREEMACS.references.store import SpaceStore
from PREEMACS.surface.spherical_registration import template_sphere


@dataclass(frozen=True)
class StandardMesh:
    """It reads the output folder's copies of the published files. The template's meshes need none."""

    space: Space
    side: str
    out: Path

    @cached_property
    def sphere(self) -> Mesh:
        if not self.space.is_standard:
            return template_sphere(self.side, self.space.density)
        return read_mesh(self._path(SPHERES[self.space]))

    @cached_property
    def cortex(self) -> np.ndarray:
        """The published mask. Our template's is all True, as animals' cortex reaches into its medial wall."""
        if self.space == MEBRAINS:
            return resampling(self._bridge, self.sphere.points) @ self._mask_of(YERKES) > 0.5
        return self._mask_of(self.space) if self.space.is_standard else np.ones(len(self.sphere.points), bool)

    @cached_property
    def in_cifti(self) -> np.ndarray:
        """The vertices that CIFTI files hold. Workbench combines only files that agree in them."""
        if self.space != YERKES:
            return self.cortex
        halves = read_vertex_maps(self._store.path(YERKES_CIFTI))
        return next(np.isfinite(half.values[:, 0]) for half in halves if half.side == self.side)

    def placed(self, registered: Mesh) -> Mesh:
        """Move a sphere that is registered to the output folder's template onto this mesh's sphere."""
        if not self.space.is_standard:
            return registered
        points = registered.points
        if not Template.used_in(self.out).is_shipped:
            points = _carried(points, template_sphere(self.side, "41k"), own_sphere(self.out, self.side))
        key = f"{(NMT if self.space == NMT else YERKES).name}_{self.side}"
        on_ours = Mesh(shipped().on_our_sphere[key], self._bridge.faces)
        moved = Mesh(_carried(points, on_ours, self._bridge), registered.faces)
        return unfolded(moved) or moved  # a sliver can turn over where it spans two faces of the bridge

    @cached_property
    def _bridge(self) -> Mesh:
        """The mesh that our template is registered to, which is NMT's or Yerkes19's, on this one's sphere."""
        pair = YERKES_ON_MEBRAINS if self.space == MEBRAINS else SPHERES[NMT if self.space == NMT else YERKES]
        return read_mesh(self._path(pair))

    def _mask_of(self, space: Space) -> np.ndarray:
        return read_values(self._path(CORTEX_MASKS[space])) > 0

    def _path(self, pair: Pair) -> Path:
        return self._store.path(pair[self.side])

    @cached_property
    def _store(self) -> SpaceStore:
        (store := SpaceStore(self.out)).stock([self.space], None)  # a user may have deleted the copies
        return store


def _carried(points: np.ndarray, before: Mesh, after: Mesh) -> np.ndarray:
    """Move points of a sphere as the mesh that they lie on moves."""
    return RADIUS * unit(resampling(before, points) @ after.points)
