"""Lobes, myelin, curvature and the ribbon of a finished hemisphere."""

import igl
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.formats.gifti import read_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import resampling
from PREEMACS.mesh.voxels import enclosed
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.myelin_level import has_gaps, whole_cortex_gain
from PREEMACS.surface.spherical_registration import resampling_to_template, template_sphere

MYELIN_DEPTHS = np.linspace(0.3, 0.7, 5)  # from white to pial, clear of partial volume at both
CURVATURE_RINGS = 2  # a quadric is fitted to this many rings of neighbours, as in mris_anatomical_stats


def lobe_labels(half: Hemisphere, registered: Mesh, side: str, template: Template) -> np.ndarray:
    """Return each vertex's lobe, as an index into LOBES."""
    members = np.eye(len(LOBES))[read_values(template.lobes_path)]
    votes = resampling(template_sphere(side, "41k"), registered.points) @ members[:, 1:]
    known = votes.sum(1) > 0.5
    # This animal's cortex may reach a little into the template's medial wall.
    nearest = KDTree(registered.points[known]).query(registered.points)[1]
    return (1 + votes[known].argmax(1)[nearest]) * half.cortex


def myelin_maps(halves: dict[str, Hemisphere], t1: Volume, t2: Volume) -> dict[str, np.ndarray]:
    """Return T1w/T2w maps (Glasser and Van Essen 2011) with a median of 1, and 0 beyond the T2w."""
    maps = {}
    for side, half in halves.items():
        points = half.columns(MYELIN_DEPTHS)
        covered = half.cortex & (t2.like(t2.data > 0).sample(points).min(1) > 0.999)
        maps[side] = np.zeros(len(points))
        maps[side][covered] = np.median(t1.sample(points[covered]) / t2.sample(points[covered]), axis=1)
    ratios = np.concatenate([ratio[ratio > 0] for ratio in maps.values()])
    return {side: ratio / np.median(ratios) for side, ratio in maps.items()} if ratios.size else {}


def over_whole_cortex(
    myelin: dict[str, np.ndarray], spheres: dict[str, Mesh], template: Template, has_damage: bool
) -> dict[str, np.ndarray]:
    """Scale myelin maps so that a gap does not move the rest. `spheres` are registered to the template."""
    resampled = np.concatenate(
        [
            on_template(own, own > 0, resampling_to_template(spheres[side], side, "41k"))
            for side, own in myelin.items()
        ]
    )
    gain = whole_cortex_gain(resampled, template) if has_damage or has_gaps(resampled, template) else 1
    return {side: own * gain for side, own in myelin.items()}


def curvature_integrals(mesh: Mesh) -> np.ndarray:
    """Return four measures of folding (Van Essen and Drury 1997), each times the vertex's area, as (n, 4).

    They are absolute mean curvature, absolute Gaussian curvature, the sharper principal curvature times
    its excess over the other, and Gaussian curvature where it is positive.
    """
    first, second = igl.principal_curvature(mesh.points, mesh.faces, CURVATURE_RINGS)[2:4]
    (gentle, sharp), gaussian = np.sort(np.abs([first, second]), axis=0), first * second
    measures = abs(first + second) / 2, abs(gaussian), sharp * (sharp - gentle), gaussian.clip(0)
    return np.column_stack(measures) * mesh.vertex_areas[:, None]


def on_template(values: np.ndarray, known: np.ndarray, interpolation: sparse.csr_array) -> np.ndarray:
    """Resample a map to the template's mesh, with zero where it is mostly not `known`."""
    share = interpolation @ known.astype("f8")
    return np.where(share > 0.5, interpolation @ (values * known) / share.clip(0.5), 0)


def ribbon(halves: dict[str, Hemisphere], grid: Volume, damage: np.ndarray | None = None) -> Volume:
    """Return FreeSurfer's ribbon: cortex between the surfaces, white inside them, and 0 in damage."""
    labels, data = freesurfer_labels(), np.zeros(grid.shape, "u1")
    for surface, structure in (("pial", Structure.CORTEX), ("white", Structure.WHITE)):
        for side, half in halves.items():
            number = labels[structure].numbers[SIDES.index(side)]
            data[enclosed(getattr(half, surface), grid.shape, grid.affine)] = number
    return grid.like(data if damage is None else data * (damage == 0))
