"""Carrying maps and labels between an animal's own mesh and others. A space of None is its own mesh."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.formats.surface_files import VertexMaps
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.resampler import Resampler
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.projection.angles import averaged
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.space import Space
from PREEMACS.references.standard_mesh import StandardMesh


@dataclass(frozen=True)
class Carrier:
    """Resamples maps to and from one animal's mesh, and works out each correspondence only once."""

    animal: OutputPaths

    def to_animal(self, half: VertexMaps, source: Space | None) -> VertexMaps:
        return _resampled(half, self.meeting(source, half.side).to_animal) if source else half

    def to_space(self, half: VertexMaps, target: Space | None) -> VertexMaps:
        return _resampled(half, self.meeting(target, half.side).to_space) if target else half

    def cortex(self, side: str) -> np.ndarray:
        return read_values(self.animal.path("cortex", side)) > 0

    def mesh_and_cortex(self, space: Space | None, side: str) -> tuple[Mesh, np.ndarray]:
        if space is None:
            return read_mesh(self.animal.path("white", side)), self.cortex(side)
        standard = StandardMesh(space, side, self.animal.out)
        return standard.sphere, standard.cortex

    @cached_property
    def meeting(self) -> Callable[[Space, str], Correspondence]:
        return cache(partial(Correspondence.of, self.animal))


@dataclass(frozen=True)
class Projection:
    """A user's maps on one animal's own mesh, ready to be carried to the meshes that they are wanted on."""

    carrier: Carrier
    halves: Sequence[VertexMaps]
    facts: Mapping[str, Mapping[str, object]]  # what each side's sidecar says of where the maps came from
    targets: Sequence[Space | None]

    @property
    def animal(self) -> OutputPaths:
        return self.carrier.animal


def _resampled(half: VertexMaps, resampler: Resampler) -> VertexMaps:
    if half.labels is None:
        return replace(half, values=averaged(resampler.values, half.values, half.cycles))
    return replace(half, values=resampler.labels(half.values[:, 0])[:, None])
