"""Matching an animal's folds to the template's on the sphere (Fischl et al. 1999)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from nibabel.affines import from_matvec
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.template import DENSITIES, Template
from PREEMACS.formats.gifti import read_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh import sphere as spherical
from PREEMACS.mesh.mesh import Mesh, dot
from PREEMACS.system.rows import row_sums

DEPTH, CURVATURE = 0, 1
# Feature, rounds of smoothing, steps: broad sulci first, then their finer shape.
SCHEDULE = ((DEPTH, 60, 10), (DEPTH, 6, 12), (CURVATURE, 6, 8))
STEP_REACH_EDGES = 7.0
ELASTICITY = 8.0  # a looser warp matches little better, and distorts much more
AREA_WEIGHT = 12.0
# Folds say little about where a vertex lies along them, which the volume registration knows better.
POSITION_WEIGHT = 0.3
LOOKUP_VOXEL = 2.0  # about the spacing of the 41k sphere


@dataclass(frozen=True)
class FoldingAtlas:
    """The template's left folding pattern on the 41k icosphere. Right sides are mirrored to meet it."""

    white_mm: np.ndarray  # (n, 3) in the template
    mean: np.ndarray  # (n, feature)
    variance: np.ndarray

    @classmethod
    def of(cls, template: Template) -> "FoldingAtlas":
        folding = read_values(template.folding_path)
        return cls(template.surface("white").points, folding[:, 0::2], folding[:, 1::2])


@dataclass(frozen=True)
class Lookup:
    """Values of the 41k sphere on a shell of voxels, where any direction is quick to sample."""

    values: Volume
    differences: list[Volume]  # between neighbours along each axis

    @classmethod
    def of(cls, values: np.ndarray) -> "Lookup":
        grid, shell, interpolation = _shell()
        volume = grid.scattered(interpolation @ values, shell)
        halfway = (volume.affine @ from_matvec(np.eye(3), step / 2) for step in np.eye(3))
        return cls(volume, [Volume(np.diff(volume.data, axis=n), affine) for n, affine in enumerate(halfway)])

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """Return the slope at the points along each axis, as (axis, point, channel)."""
        return np.array([one.sample(points) for one in self.differences]) / np.float32(LOOKUP_VOXEL)


def template_sphere(side: str, density: str) -> Mesh:
    sphere = spherical.icosphere(DENSITIES[density])
    return sphere if side == "L" else sphere.mirrored()


def resampling_to_template(registered: Mesh, side: str, density: str) -> sparse.csr_array:
    """Return the matrix that carries values from a registered sphere to the template's vertices."""
    return spherical.resampling(registered, template_sphere(side, density).points)


def folding_features(white: Mesh, depth_mm: np.ndarray, damaged: np.ndarray | None = None) -> np.ndarray:
    """Return sulcal depth and curvature (n, 2), each standardized so that brain size does not matter.

    Damaged vertices have NaN, and follow their neighbours.
    """
    curvature = -white.mean_curvature()
    clipped = np.clip(curvature, *np.percentile(curvature, [2, 98]))
    features = np.stack([depth_mm, white.smooth(clipped, 8)], 1)
    if damaged is not None:
        features[damaged] = np.nan
    return (features - np.nanmean(features, 0)) / np.nanstd(features, 0)


def register_sphere(
    sphere: Mesh, features: np.ndarray, in_template_mm: np.ndarray, atlas: FoldingAtlas, side: str
) -> Mesh:
    """Rotate a hemisphere's sphere, then warp it, until its folds match those of the atlas.

    `in_template_mm` is where the volume registration puts each white vertex.
    """
    if side == "R":
        as_left = register_sphere(sphere.mirrored(), features, in_template_mm * [-1, 1, 1], atlas, "L")
        return as_left.mirrored()
    target, start = template_sphere("L", "41k"), turned(sphere, in_template_mm, atlas, "L")
    diffuse, springs = spherical.diffuser(start, STEP_REACH_EDGES), spherical.laplacian(start)
    sphere, areas = start, spherical.signed_areas(start)
    is_known, positions = np.isfinite(features).all(1), Lookup.of(atlas.white_mm)
    for feature, rounds, steps in SCHEDULE:
        own = sphere.smooth_within(features[:, feature], is_known, rounds)
        expected = np.stack([atlas.mean[:, feature], atlas.variance[:, feature]], 1)
        lookup = Lookup.of(target.smooth(expected, rounds))
        for _ in range(steps):
            force = _matching_force(sphere, own, lookup)
            force += POSITION_WEIGHT * pull_towards(sphere, in_template_mm, positions)
            force *= is_known[:, None]
            force += AREA_WEIGHT * spherical.area_force(sphere, areas)
            force -= ELASTICITY * (springs @ (sphere.points - start.points))
            sphere = spherical.slide(sphere, diffuse(spherical.tangential(sphere, force)))
    return sphere


def turned(sphere: Mesh, in_template_mm: np.ndarray, atlas: FoldingAtlas, side: str) -> Mesh:
    """Rotate a sphere so that its vertices lie where the volume registration puts them."""
    as_left = in_template_mm[::10] * [1 if side == "L" else -1, 1, 1]
    targets = template_sphere(side, "41k").points[KDTree(atlas.white_mm).query(as_left)[1]]
    return sphere.at(Rotation.align_vectors(targets, sphere.points[::10])[0].apply(sphere.points))


def _matching_force(sphere: Mesh, own: np.ndarray, lookup: Lookup) -> np.ndarray:
    """Return the force that lowers the squared difference over the variance, as a Gauss-Newton step."""
    (mean, variance), slopes = lookup.values.sample(sphere.points).T, lookup.slopes(sphere.points)
    slope, weight = spherical.tangential(sphere, slopes[..., 0].T), 1 / (variance + variance.mean())
    return slope * (weight * (own - mean) / np.mean(weight * dot(slope, slope)))[:, None]


def pull_towards(sphere: Mesh, own: np.ndarray, lookup: Lookup) -> np.ndarray:
    """Return the force that moves each vertex to where the lookup has its `own` (n, channel) values."""
    slopes, lack = lookup.slopes(sphere.points), (own - lookup.values.sample(sphere.points)).astype("f4")
    return row_sums(slopes * lack).T * (len(own) / np.vdot(slopes, slopes))


@cache
def _shell() -> tuple[Volume, np.ndarray, sparse.csr_array]:
    sphere = template_sphere("L", "41k")
    grid = Volume.box(sphere.points, LOOKUP_VOXEL, margin_mm=3 * LOOKUP_VOXEL)
    shell = np.abs(np.linalg.norm(grid.points_mm(), axis=-1) - spherical.RADIUS) < 2.3 * LOOKUP_VOXEL
    return grid, shell, spherical.resampling(sphere, grid.points_mm(shell))
