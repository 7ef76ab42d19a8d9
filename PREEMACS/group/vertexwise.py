"""Maps and models on a common mesh, with the left hemisphere's vertices before the right's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_values
from PREEMACS.mesh.mesh import Mesh, join
from PREEMACS.mesh.smoothing import smoothed
from PREEMACS.outputs.layout import SIDES
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.space import TEMPLATE, Space
from PREEMACS.stats.inference import Finding
from PREEMACS.stats.sheet import Sheet

WALL_ROUNDS = 6  # of the template's edges: within about 3 mm of the medial wall, animals differ in its start


@dataclass(frozen=True)
class CommonCortex:
    halves: dict[str, Mesh]  # the template's shape, midway between white and pial
    lobes: np.ndarray
    near_wall: np.ndarray
    space: Space = TEMPLATE

    @classmethod
    def of(cls, template: Template) -> "CommonCortex":
        lobes, halves = read_values(template.lobes_path), {s: template.midthickness(s) for s in SIDES}
        near_wall = halves["L"].smooth((lobes == 0).astype("f8"), WALL_ROUNDS) > 0
        return cls(halves, np.tile(lobes, 2), np.tile(near_wall, 2))

    def remeshed(self, meetings: Mapping[str, Correspondence]) -> "CommonCortex":
        """Return the template's cortex with the vertices of a standard mesh."""
        lobes, near_wall = (
            np.concatenate(
                [meetings[side].to_space.labels(own) for side, own in self.space.by_side(whole).items()]
            )
            for whole in (self.lobes, self.near_wall)
        )
        halves = {side: meetings[side].remeshed(mesh) for side, mesh in self.halves.items()}
        return CommonCortex(halves, lobes, near_wall, meetings["L"].standard.space)

    @cached_property
    def mesh(self) -> Mesh:
        return join(*self.halves.values())

    @property
    def mask(self) -> np.ndarray:
        return self.lobes > 0

    def smoothed(self, values: np.ndarray, known: np.ndarray, fwhm_mm: float) -> np.ndarray:
        """Smooth maps (map, vertex), but never across a gap in one's cortex.

        Beside a gap, the mean is one-sided, and ordinary anatomy would pass for an effect. So of a map
        with a gap, only its departure from the mean map is smoothed that way.
        """
        inner = ~self.near_wall
        gaps = np.vstack([inner & ~known, inner & ~known.any(0)])
        has_gap, usual = np.flatnonzero(gaps[:-1].any(1)), mean_and_sd(values, known)["mean"]
        parts = np.vstack([values, usual], dtype=values.dtype)
        parts[has_gap] -= usual
        parts = smoothed(self.mesh, parts, np.vstack([known, known.any(0)]), fwhm_mm, gaps)
        parts[has_gap] += parts[-1] * known[has_gap]
        return parts[:-1]

    def sheet(self, tested: np.ndarray) -> Sheet:
        if not tested.any():
            raise InputError("No vertex has a value in enough animals: leave out those with partial maps.")
        mesh = self.mesh
        return Sheet(mesh.averaging[tested][:, tested], mesh.vertex_areas[tested])

    def cluster_rows(self, finding: Finding, tested: np.ndarray, alpha: float) -> dict[int, dict[str, Any]]:
        """Return a row for each significant cluster, largest first. Vertices are numbered per hemisphere."""
        rows: dict[int, dict[str, Any]] = {}
        mesh, vertices = self.mesh, np.flatnonzero(tested)
        areas = mesh.vertex_areas[tested]
        for number in np.unique(finding.clusters[finding.p_cluster <= alpha]):
            own = np.flatnonzero(finding.clusters == number)
            peak = own[abs(finding.statistic[own]).argmax()]
            side, vertex = divmod(
                int(vertices[peak]), self.space.vertices[0]
            )  # the left is never the smaller
            effect = None if finding.effect is None else np.average(finding.effect[own], weights=areas[own])
            row = {"hemisphere": SIDES[side], "lobe": self.lobe_at(vertices[peak])}
            rows[number] = (
                row
                | {"area_mm2": areas[own].sum(), "mean_effect": effect, "p_cluster": finding.p_cluster[peak]}
                | {"peak_statistic": finding.statistic[peak], "peak_p_fwe": finding.p_fwe[peak]}
                | {"peak_vertex": vertex, **dict(zip("xyz", mesh.points[vertices[peak]], strict=True))}
            )
        return dict(sorted(rows.items(), key=lambda item: -item[1]["area_mm2"]))

    def lobe_at(self, vertex: int) -> str:
        """Name the nearest lobe, since animals' entorhinal cortex reaches into the template's medial wall."""
        points = self.mesh.points
        return LOBES[
            self.lobes[self.mask][np.linalg.norm(points[self.mask] - points[vertex], axis=1).argmin()]
        ]


def per_subject(subjects: list[str], values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average each subject's sessions, so that an animal counts once however often it was scanned."""
    names, numbers = np.unique(subjects, return_inverse=True)
    if len(names) == len(subjects):
        return values, known
    members = sparse.csr_array((np.ones(len(numbers), "f4"), (numbers, range(len(numbers)))))
    counts = members @ known
    return members @ values / counts.clip(1), counts > 0


def mean_and_sd(values: np.ndarray, known: np.ndarray) -> dict[str, np.ndarray]:
    """Return each vertex's mean and SD over the animals that have it, or 0 where there are too few."""
    count = known.sum(0)
    mean = values.sum(0, "f8", where=known) / count.clip(1)
    squares = sum((own - mean) ** 2 * has for own, has in zip(values, known, strict=True))
    return {"mean": mean, "sd": np.sqrt(squares / (count - 1).clip(1))}
