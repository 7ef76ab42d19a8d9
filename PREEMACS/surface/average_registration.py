"""Matching another average brain to the template on the sphere, more closely than folds alone can."""

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from PREEMACS.anatomy.template import Template
from PREEMACS.anatomy.warp import fitted_affine
from PREEMACS.mesh import sphere as spherical
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.surface.spherical_registration import FoldingAtlas, Lookup, pull_towards, register_sphere

AFFINE_ROUNDS, STEPS = 20, 40
STEP_REACH_EDGES = 5.0
AREA_WEIGHT = 2.0
NORMAL_WEIGHT_MM = 2.0  # keeps the banks of a sulcus apart


def register_average(sphere: Mesh, features: np.ndarray, middle: Mesh, template: Template, side: str) -> Mesh:
    """Register an upright average's sphere, given its folding features and its midthickness surface.

    Two averages differ by little more than an affine map, so after the folds, places and normals are matched.
    """
    if side == "R":
        return register_average(sphere.mirrored(), features, middle.mirrored(), template, "L").mirrored()
    ours = template.midthickness("L")
    middle, nearest = (
        middle.at(middle.points - middle.points.mean(0) + ours.points.mean(0)),
        KDTree(ours.points),
    )
    for _ in range(AFFINE_ROUNDS):
        middle = _fitted(middle, ours.points[nearest.query(middle.points)[1]])
    sphere = start = register_sphere(sphere, features, middle.points, FoldingAtlas.of(template), "L")
    diffuse, springs = spherical.diffuser(start, STEP_REACH_EDGES), spherical.laplacian(start)
    areas, lookup = spherical.signed_areas(start), Lookup.of(_places_and_normals(ours))
    for _ in range(STEPS):
        middle = _fitted(middle, lookup.values.sample(sphere.points)[:, :3])
        force = pull_towards(sphere, _places_and_normals(middle), lookup)
        force += AREA_WEIGHT * spherical.area_force(sphere, areas) - springs @ (sphere.points - start.points)
        sphere = spherical.slide(sphere, diffuse(spherical.tangential(sphere, force)))
    return sphere


def _fitted(mesh: Mesh, targets: np.ndarray) -> Mesh:
    return mesh.at(apply_affine(fitted_affine(mesh.points, targets), mesh.points))


def _places_and_normals(mesh: Mesh) -> np.ndarray:
    return np.column_stack([mesh.points, NORMAL_WEIGHT_MM * mesh.smooth(mesh.normals, 2)])
