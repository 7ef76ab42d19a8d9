"""The mesh that a group's maps are on: how they are written there, and drawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from nibabel.cifti2 import ScalarAxis

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import write_mesh, write_values
from PREEMACS.formats.workbench import write_dense
from PREEMACS.group.vertexwise import CommonCortex
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.outputs.layout import SIDES
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.space import Space
from PREEMACS.report.surface_views import View, views_of
from PREEMACS.system.threads import in_threads


@dataclass(frozen=True)
class GroupMesh:
    common: CommonCortex
    inflated: dict[str, Mesh]
    in_cifti: dict[str, np.ndarray] | None = None  # the vertices of each side, on a standard mesh

    @classmethod
    def of(cls, template: Template) -> "GroupMesh":
        common = CommonCortex.of(template)
        left = inflate(common.halves["L"])[0]
        return cls(common, {"L": left, "R": left.mirrored()})

    def in_space(self, space: Space, out: Path) -> "GroupMesh":
        """Return the template's shape with the vertices of another mesh."""
        if space == self.space:
            return self
        meetings = {side: Correspondence.of_template(out, space, side) for side in SIDES}
        inflated = {side: meetings[side].remeshed(mesh) for side, mesh in self.inflated.items()}
        in_cifti = {side: meeting.standard.in_cifti for side, meeting in meetings.items()}
        return GroupMesh(self.common.remeshed(meetings), inflated, in_cifti)

    @property
    def space(self) -> Space:
        return self.common.space

    @cached_property
    def views(self) -> list[View]:
        return views_of(self.inflated)

    def write_surfaces(self, folder: Path) -> None:
        for kind, meshes in (("midthickness", self.common.halves), ("inflated", self.inflated)):
            for side, mesh in meshes.items():
                write_mesh(folder / f"hemi-{side}_{self.space.entities}_{kind}.surf.gii", mesh, side, kind)

    def write_maps(self, folder: Path, ending: str, maps: Mapping[str, np.ndarray]) -> None:
        """Write maps that hold the left hemisphere's vertices, then the right's."""
        stem, parts = (
            f"{self.space.entities}_{ending}",
            {name: self.space.by_side(maps[name]) for name in maps},
        )

        def write(side: str) -> None:
            own = {name: halves[side] for name, halves in parts.items()}
            write_values(folder / f"hemi-{side}_{stem}.shape.gii", own, side)

        in_threads(write, SIDES)
        if self.in_cifti:
            halves = self.space.by_side(np.column_stack([*maps.values()]))
            write_dense(folder / f"{stem}.dscalar.nii", ScalarAxis([*maps]), halves, self.in_cifti)
