"""What the report's scripts draw: the scan, and the surfaces on the 41k mesh, which keeps the page small."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from nibabel.affines import from_matvec
from PIL import Image

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.report.figures import THICKNESS_COLOURS, THICKNESS_RANGE_MM
from PREEMACS.report.rendering import embedded
from PREEMACS.surface.spherical_registration import resampling_to_template, template_sphere

SURFACES = ("pial", "white", "inflated")
RADIUS = 32000  # of the scene, in the 16-bit units of its points


@dataclass(frozen=True)
class ShownHemisphere:
    meshes: dict[str, Mesh]
    thickness_mm: np.ndarray

    @classmethod
    def of(cls, animal: OutputPaths, side: str) -> Self:
        sphere = template_sphere(side, "41k")
        onto = resampling_to_template(read_mesh(animal.path("registered", side)), side, "41k")
        meshes = {
            name: Mesh(onto @ read_mesh(animal.path(name, side)).points, sphere.faces) for name in SURFACES
        }
        return cls(meshes, read_values(animal.path("thickness_41k", side)))


def scene(halves: dict[str, ShownHemisphere], head: Brain) -> dict[str, Any]:
    to_voxels, placed = np.linalg.inv((scan := head.cropped().scan).affine), {}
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
        centre_mm = (points.min((0, 1)) + points.max((0, 1))) / 2
        unit_mm = np.linalg.norm(points - centre_mm, axis=-1).max() / RADIUS
        placed[name] = (to_voxels @ from_matvec(unit_mm * np.eye(3), centre_mm))[:3].tolist()
        for side, own in zip(halves, (points - centre_mm) / unit_mm, strict=True):
            packed[side][name] = _packed(own, "<i2")
    colours = colormaps[THICKNESS_COLOURS](np.arange(256), bytes=True)[:, :3]
    return {
        "halves": packed,
        "radius": RADIUS,
        "range": THICKNESS_RANGE_MM,
        "colours": _packed(colours, "u1"),
        "scan": {
            "shape": scan.shape,
            "toVoxels": placed,
            "picture": _mosaic(scan, head.scan.data[head.mask]),
        },
    }


def _mosaic(scan: Volume, brain_values: np.ndarray) -> str:
    """Return the coronal slices, one under the other, as the data URL of a JPEG."""
    levels = (scan.data * (255 / (1.1 * np.percentile(brain_values[::20], 99)))).clip(0, 255).astype("u1")
    picture = Image.fromarray(levels.transpose(1, 2, 0).reshape(-1, scan.shape[0]))
    picture.save(stream := BytesIO(), "jpeg", quality=85)
    return embedded(stream.getvalue())


def _packed(values: np.ndarray, dtype: str) -> str:
    return b64encode(np.round(values).astype(dtype).tobytes()).decode()
