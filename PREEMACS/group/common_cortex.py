"""The mesh that a group's maps share. Its arrays hold the left hemisphere's vertices, then the right's."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_values
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.mesh import Mesh, join
from PREEMACS.mesh.smoothing import smoothed
from PREEMACS.outputs.layout import SIDES
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.space import TEMPLATE, Space
from PREEMACS.stats.missing import known_mean
from PREEMACS.stats.sheet import Sheet

WALL_ROUNDS = 6  # edges of the template: animals' medial walls begin within about 3 mm of its own


@dataclass(frozen=True)
class CommonCortex:
    """The shape of the template's cortex, with its own vertices or those of a standard mesh."""

    halves: dict[str, Mesh]  # the midthickness of each side
    inflated: dict[str, Mesh]
    lobes: np.ndarray
    near_wall: np.ndarray
    space: Space = TEMPLATE
    in_cifti: dict[str, np.ndarray] | None = None  # the vertices that a standard mesh's CIFTI files list

    @classmethod
    def of(cls, template: Template) -> "CommonCortex":
        halves = {side: template.midthickness(side) for side in SIDES}
        left = inflate(halves["L"])[0]
        lobes = read_values(template.lobes_path)
        near_wall = halves["L"].smooth((lobes == 0).astype("f8"), WALL_ROUNDS) > 0
        return cls(halves, {"L": left, "R": left.mirrored()}, np.tile(lobes, 2), np.tile(near_wall, 2))

    def in_space(self, space: Space, out: Path) -> "CommonCortex":
        """Return the same cortex with the vertices of a mesh that the output folder has stored."""
        if space == self.space:
            return self
        meetings = {side: Correspondence.of_template(out, space, side) for side in SIDES}

        def remeshed(meshes: dict[str, Mesh]) -> dict[str, Mesh]:
            return {side: meetings[side].remeshed(meshes[side]) for side in SIDES}

        def resampled(labels: np.ndarray) -> np.ndarray:
            halves = self.space.by_side(labels)
            return np.concatenate([meetings[side].to_space.labels(halves[side]) for side in SIDES])

        return CommonCortex(
            halves=remeshed(self.halves),
            inflated=remeshed(self.inflated),
            lobes=resampled(self.lobes),
            near_wall=resampled(self.near_wall),
            space=space,
            in_cifti={side: meetings[side].standard.in_cifti for side in SIDES},
        )

    @cached_property
    def mesh(self) -> Mesh:
        return join(*self.halves.values())

    @property
    def mask(self) -> np.ndarray:
        return self.lobes > 0

    def smoothed(self, values: np.ndarray, known: np.ndarray, fwhm_mm: float) -> np.ndarray:
        """Smooth maps (map, vertex), but never across a gap in a map's cortex.

        Beside a gap, the mean is one-sided, and ordinary anatomy would pass for an effect. So for a map
        with a gap, only its departure from the mean map is smoothed that way.
        """
        inner = ~self.near_wall
        gaps = np.vstack([inner & ~known, inner & ~known.any(0)])
        has_gap, usual = np.flatnonzero(gaps[:-1].any(1)), known_mean(values, known)
        parts = np.vstack([values, usual], dtype=values.dtype)
        parts[has_gap] -= usual
        parts = smoothed(self.mesh, parts, np.vstack([known, known.any(0)]), fwhm_mm, gaps)
        for n in has_gap:  # all at once would take two more copies of the maps
            parts[n] += parts[-1] * known[n]
        return parts[:-1]

    def sheet(self, tested: np.ndarray) -> Sheet:
        """Return the neighbours and areas of the tested vertices, from which clusters are formed."""
        if not tested.any():
            raise InputError("No vertex has a value in enough animals: leave out those with partial maps.")
        return Sheet(self.mesh.averaging[tested][:, tested], self.mesh.vertex_areas[tested])

    def lobe_at(self, vertex: int) -> str:
        """Name the nearest lobe, since animals' entorhinal cortex reaches into the template's medial wall."""
        distances_mm = np.linalg.norm(self.mesh.points[self.mask] - self.mesh.points[vertex], axis=1)
        return LOBES[self.lobes[self.mask][distances_mm.argmin()]]
