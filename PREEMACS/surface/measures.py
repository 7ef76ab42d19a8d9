"""What is measured on a finished hemisphere."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.io.gifti import read_values
from PREEMACS.io.layout import SIDES
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.mesh import Mesh, dot
from PREEMACS.mesh.sphere import resampling
from PREEMACS.mesh.voxels import enclosed
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.spherical_registration import template_sphere


def vertex_volumes_mm3(half: Hemisphere) -> np.ndarray:
    """The volume that each face sweeps from white to pial, shared among its corners."""
    white, middle, pial = half.white, half.midthickness, half.pial
    mean_area = (white.area_vectors + 4 * middle.area_vectors + pial.area_vectors) / 6  # Simpson, exact here
    swept = dot(mean_area, (pial.points - white.points)[white.faces].mean(1))
    return white.sum_at_vertices(swept[:, None])[:, 0] / 3


def lobe_labels(half: Hemisphere, registered: Mesh, side: str, template: Template) -> np.ndarray:
    """Each vertex's index in LOBES."""
    members = np.eye(len(LOBES))[read_values(template.lobes_path)]
    votes = resampling(template_sphere(side, "41k"), registered.points) @ members[:, 1:]
    known = votes.sum(1) > 0.5
    # This animal's cortex may reach a little into the template's medial wall.
    nearest = KDTree(registered.points[known]).query(registered.points)[1]
    return (1 + votes[known].argmax(1)[nearest]) * half.cortex


def lobe_table(half: Hemisphere, labels: np.ndarray, side: str) -> list[dict[str, Any]]:
    """Thickness is weighted by area, which is that of the white surface."""
    areas, volumes = half.white.vertex_areas, vertex_volumes_mm3(half)
    rows = []
    for index in np.unique(labels[labels > 0]):
        own = labels == index
        mean = np.average(half.thickness_mm[own], weights=areas[own])
        rows.append(
            {
                "name": LOBES[index],
                "hemisphere": side,
                "vertices": int(own.sum()),
                "thickness_mean_mm": mean,
                "thickness_sd_mm": np.sqrt(
                    np.average((half.thickness_mm[own] - mean) ** 2, weights=areas[own])
                ),
                "area_mm2": areas[own].sum(),
                "volume_mm3": volumes[own].sum(),
            }
        )
    return rows


def structure_table(aseg: Volume) -> list[dict[str, Any]]:
    """The first columns of FreeSurfer's aseg.stats."""
    names: dict[int, str] = {}
    for label in freesurfer_labels().values():
        sided = {label.left: f"Left-{label.name}", label.right: f"Right-{label.name}"}
        names |= sided if len(sided) == 2 else {label.left: label.name}
    counts = np.bincount(aseg.data.ravel(), minlength=256)
    return [
        {
            "Index": index,
            "SegId": number,
            "NVoxels": counts[number],
            "Volume_mm3": counts[number] * aseg.voxel_mm3,
            "StructName": name,
        }
        for index, (number, name) in enumerate(sorted(names.items()), 1)
    ]


def thickness_on_template(half: Hemisphere, registered: Mesh, side: str) -> np.ndarray:
    """On the 164k mesh, whose first 40,962 vertices are the 41k mesh. Zero on the medial wall."""
    interpolation = resampling(registered, template_sphere(side, "164k").points)
    cortex = interpolation @ half.cortex.astype("f8")
    return np.where(cortex > 0.5, interpolation @ half.thickness_mm / cortex.clip(0.5), 0)


def ribbon(halves: dict[str, Hemisphere], grid: Volume) -> Volume:
    """FreeSurfer's ribbon: its cortex labels between the surfaces, and its white labels inside."""
    labels, data = freesurfer_labels(), np.zeros(grid.shape, "u1")
    for surface, structure in (("pial", Structure.CORTEX), ("white", Structure.WHITE)):
        for side, half in halves.items():
            number = labels[structure].numbers[SIDES.index(side)]
            data[enclosed(getattr(half, surface), grid.shape, grid.affine)] = number
    return grid.like(data)
