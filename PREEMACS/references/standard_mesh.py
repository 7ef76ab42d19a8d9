"""One hemisphere of a standard mesh, and how our template's sphere lies on it."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_mesh, read_values, write_mesh
from PREEMACS.formats.surface_files import read_vertex_maps
from PREEMACS.mesh.mesh import Mesh, unit
from PREEMACS.mesh.sphere import RADIUS, resampling, unfolded
from PREEMACS.references.mesh_files import CORTEX_MASKS, SPHERES, YERKES_CIFTI, YERKES_ON_MEBRAINS, Pair
from PREEMACS.references.shipped_registrations import shipped
from PREEMACS.references.space import MEBRAINS, NMT, YERKES, Space
from PREEMACS.references.store import ReferenceStore
from PREEMACS.surface.average_registration import register_average
from PREEMACS.surface.spherical_registration import FoldingAtlas, template_sphere
from PREEMACS.system.files import checksum, make_once

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StandardMesh:
    """One hemisphere of a published mesh, from the output folder's copies, or of our template's mesh."""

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
        """The mask of the cortex. On our template it is all True, as animals' cortex enters its wall."""
        if self.space == MEBRAINS:
            return resampling(self._bridge, self.sphere.points) @ self._mask_of(YERKES) > 0.5
        return self._mask_of(self.space) if self.space.is_standard else np.ones(len(self.sphere.points), bool)

    @cached_property
    def in_cifti(self) -> np.ndarray:
        """The vertices that CIFTI files hold. Workbench combines only files that agree in them."""
        if self.space != YERKES:
            return self.cortex
        halves = read_vertex_maps(self._store.mesh_path(YERKES_CIFTI))
        return next(np.isfinite(half.values[:, 0]) for half in halves if half.side == self.side)

    def placed(self, registered: Mesh) -> Mesh:
        """Move a sphere that is registered to the output folder's template onto this mesh's sphere."""
        if not self.space.is_standard:
            return registered
        points = registered.points
        if not Template.used_in(self.out).is_shipped:
            points = _carried(
                points, template_sphere(self.side, "41k"), _own_template_sphere(self.out, self.side)
            )
        key = f"{self._registered_space.name}_{self.side}"
        on_ours = Mesh(shipped().on_our_sphere[key], self._bridge.faces)
        moved = Mesh(_carried(points, on_ours, self._bridge), registered.faces)
        return unfolded(moved) or moved  # a sliver can turn over where it spans two faces of the bridge

    @property
    def _registered_space(self) -> Space:
        """The space that our template is registered to, through which this one is reached."""
        return NMT if self.space == NMT else YERKES

    @cached_property
    def _bridge(self) -> Mesh:
        """The vertices of the registered space, where they lie on this mesh's sphere."""
        pair = YERKES_ON_MEBRAINS if self.space == MEBRAINS else SPHERES[self._registered_space]
        return read_mesh(self._path(pair))

    def _mask_of(self, space: Space) -> np.ndarray:
        return read_values(self._path(CORTEX_MASKS[space])) > 0

    def _path(self, pair: Pair) -> Path:
        return self._store.mesh_path(pair[self.side])

    @cached_property
    def _store(self) -> ReferenceStore:
        store = ReferenceStore(self.out)
        store.add_meshes([self.space], None)  # a user may have deleted the copies
        return store


def _own_template_sphere(out: Path, side: str) -> Mesh:
    """Return the 41k vertices of a lab's own template where they lie on our template's sphere.

    The first animal that needs this registration leaves it in the output folder for the others.
    """
    own = Template.used_in(out)
    path = ReferenceStore(out).mesh_folder / f"template_{checksum(own.folding_path)[:8]}_sphere.surf.gii"

    def register() -> None:
        log.info("Registering the surfaces of this folder's template to ours, once")
        sphere, features = template_sphere("L", "41k"), FoldingAtlas.of(own).mean
        sphere = register_average(sphere, features, own.midthickness("L"), Template(), "L")
        write_mesh(path, sphere, "L", "registered")

    make_once([path], register)
    return read_mesh(path) if side == "L" else read_mesh(path).mirrored()


def _carried(points: np.ndarray, before: Mesh, after: Mesh) -> np.ndarray:
    """Move points of a sphere as the mesh that they lie on moves."""
    return RADIUS * unit(resampling(before, points) @ after.points)
