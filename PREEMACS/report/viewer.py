"""The data that viewer.js draws: an animal's surfaces on the 41k mesh, which keeps the page small."""

from base64 import b64encode
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps

from PREEMACS.io.gifti import read_mesh, read_values
from PREEMACS.io.layout import OutputPaths
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import resampling
from PREEMACS.report.figures import THICKNESS_COLOURS, THICKNESS_RANGE_MM
from PREEMACS.surface.spherical_registration import template_sphere

SURFACES = ("pial", "white", "inflated")
RADIUS = 32000  # of the scene, in the 16-bit units of its points


@dataclass(frozen=True)
class ShownHemisphere:
    meshes: dict[str, Mesh]
    thickness_mm: np.ndarray

    @classmethod
    def of(cls, animal: OutputPaths, side: str) -> Self:
        sphere = template_sphere(side, "41k")
        onto = resampling(read_mesh(animal.path("registered", side)), sphere.points)
        meshes = {
            name: Mesh(onto @ read_mesh(animal.path(name, side)).points, sphere.faces) for name in SURFACES
        }
        return cls(meshes, read_values(animal.path("thickness_41k", side)))


def scene(halves: dict[str, ShownHemisphere]) -> dict[str, Any]:
    left, right = halves.values()
    packed: dict[str, Any] = {
        side: {
            "faces": _packed(half.meshes["white"].faces, "<u2"),
            "thickness": _packed(1000 * half.thickness_mm, "<u2"),
        }
        for side, half in halves.items()
    }
    for name in SURFACES:
        points = np.array([left.meshes[name].points, right.meshes[name].points])
        if name == "inflated":  # inflation makes the hemispheres overlap
            points[1, :, 0] += points[0, :, 0].max() - points[1, :, 0].min() + 1
        points -= (points.min((0, 1)) + points.max((0, 1))) / 2
        for side, own in zip(halves, points * RADIUS / np.linalg.norm(points, axis=-1).max(), strict=True):
            packed[side][name] = _packed(own, "<i2")
    colours = colormaps[THICKNESS_COLOURS](np.arange(256), bytes=True)[:, :3]
    return {
        "halves": packed,
        "radius": RADIUS,
        "range": THICKNESS_RANGE_MM,
        "colours": _packed(colours, "u1"),
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return b64encode(np.round(values).astype(dtype).tobytes()).decode()
