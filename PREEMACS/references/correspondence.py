"""How the vertices of one hemisphere of an animal, or of the template, meet those of a standard mesh."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.resampler import Resampler
from PREEMACS.mesh.sphere import resampling
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.references.space import Space
from PREEMACS.references.standard_mesh import StandardMesh
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.system.remembering import remembered

MIN_AREA_MM2 = 1e-9  # a vertex with none would get no value


@dataclass(frozen=True)
class Correspondence:
    """One hemisphere on the sphere of a standard mesh, from which maps are resampled either way."""

    standard: StandardMesh
    sphere: Mesh  # the animal's vertices on the standard sphere
    midthickness: Mesh  # in the animal's own mm

    @classmethod
    def of(cls, animal: OutputPaths, space: Space, side: str) -> "Correspondence":
        standard = StandardMesh(space, side, animal.out)
        white, pial = (read_mesh(animal.path(key, side)) for key in ("white", "pial"))
        sphere = _placed(animal.path("registered", side), standard)
        return cls(standard, sphere, white.midway_to(pial))

    @classmethod
    def of_template(cls, out: Path, space: Space, side: str) -> "Correspondence":
        standard, middle = StandardMesh(space, side, out), Template.used_in(out).midthickness(side)
        return cls(standard, standard.placed(template_sphere(side, "41k")), middle)

    def remeshed(self, surface: Mesh) -> Mesh:
        """Return one of the animal's surfaces with the standard mesh's vertices, in the animal's own mm."""
        return Mesh(self._onto @ surface.points, self.standard.sphere.faces)

    def measured(self, values: np.ndarray) -> np.ndarray:
        """Resample one of our own maps to the standard mesh. In both, 0 means not measured."""
        return np.nan_to_num(self.to_space.values(np.where(values != 0, values, np.nan)))

    @cached_property
    def to_space(self) -> Resampler:
        return Resampler.of(self._onto, self._back, *self._areas_mm2)

    @cached_property
    def to_animal(self) -> Resampler:
        return Resampler.of(self._back, self._onto, *reversed(self._areas_mm2))

    @cached_property
    def _onto(self) -> sparse.csr_array:
        return resampling(self.sphere, self.standard.sphere.points)

    @cached_property
    def _back(self) -> sparse.csr_array:
        return resampling(self.standard.sphere, self.sphere.points)

    @property
    def _areas_mm2(self) -> list[np.ndarray]:
        meshes = self.midthickness, self.remeshed(self.midthickness)
        return [mesh.vertex_areas.clip(MIN_AREA_MM2) for mesh in meshes]


def own_map(animal: OutputPaths, key: str, space: Space, side: str) -> np.ndarray:
    """Read one of an animal's measures on a mesh, and resample it if it is not stored there.

    For the average of a subject's sessions, the measure is the rate of change.
    """
    if isinstance(animal, AveragePaths):
        native = animal.change_map(side)
        stored = None if space.is_standard else animal.change_map(side, density=space.density)
    else:
        native, stored = animal.path(key, side), animal.in_space(space.entities, key, side)
    if stored and stored.exists():
        return read_values(stored)
    return Correspondence.of(animal, space, side).measured(read_values(native))


@remembered(2)  # the spaces and their atlases are made one after the other
def _placed(registered: Path, standard: StandardMesh) -> Mesh:
    return standard.placed(read_mesh(registered))
