"""What must hold for any shape, checked on seeded random ones against slower, independent methods."""

import igl
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from PREEMACS.image.sampling import trilinear
from PREEMACS.mesh.collisions import intersecting_faces, move_without_crossing
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.mesh import Mesh, unit
from PREEMACS.mesh.pruning import pruned
from PREEMACS.mesh.sphere import RADIUS, icosphere, map_to_sphere, resampling, signed_areas
from PREEMACS.mesh.voxels import enclosed, share_enclosed, signed_distances

SHAPE = (26, 26, 26)


@pytest.fixture(params=range(6))
def rng(request):
    return np.random.default_rng(request.param)


def lumpy(rng, subdivisions=4):
    sphere = icosphere(subdivisions)
    directions = unit(sphere.points)
    waves = np.sin(directions @ rng.normal(0, 3, (3, 6)) + rng.uniform(0, 6, 6))
    return sphere.at(directions * (5 + 0.3 * waves.sum(1, keepdims=True)))


def oblique_grid(rng):
    """Around the origin, with unequal voxel sides and either handedness."""
    axes = Rotation.random(rng=rng).as_matrix() * rng.uniform(0.6, 0.9, 3) * [rng.choice([-1, 1]), 1, 1]
    return from_matvec(axes, -axes @ (np.array(SHAPE) / 2))


def crossing_by_brute_force(mesh):
    """Solve for where every edge meets the plane of every face that it shares no vertex with."""
    corners, crossing = mesh.points[mesh.faces], np.zeros(len(mesh.faces), bool)
    for face, (a, b, c) in enumerate(corners):
        local = (corners - a) @ np.linalg.inv([b - a, c - a, np.cross(b - a, c - a)])
        start, end = local, np.roll(local, 1, axis=1)
        shared = np.isin(mesh.faces, mesh.faces[face])
        spans = (start[..., 2] * end[..., 2] < 0) & ~shared & ~np.roll(shared, 1, axis=1)
        share = start[spans][:, 2:] / (start - end)[spans][:, 2:]
        u, v, _ = (start[spans] + share * (end - start)[spans]).T
        hits = np.nonzero(spans)[0][(u >= 0) & (v >= 0) & (u + v <= 1)]
        crossing[hits] = True
        crossing[face] |= hits.size > 0
    return crossing


def test_the_crossing_search_misses_and_invents_nothing(rng):
    mesh = lumpy(rng, subdivisions=2)
    crumpled = mesh.at(mesh.points + rng.normal(0, 0.6, mesh.points.shape))
    expected = crossing_by_brute_force(crumpled)
    assert 0 < expected.mean() < 1
    assert np.array_equal(intersecting_faces(crumpled), expected)


def test_a_checked_move_never_crosses_and_holds_back_only_what_it_reports(rng):
    mesh = lumpy(rng, subdivisions=2)
    target = mesh.points + rng.normal(0, 0.5, mesh.points.shape)
    moved, blocked = move_without_crossing(mesh, target)
    assert 0 < blocked.mean() < 1
    assert not crossing_by_brute_force(moved).any()
    assert moved.points == pytest.approx(np.where(blocked[:, None], mesh.points, target), abs=1e-5)


def test_no_drive_makes_a_surface_cross_itself_or_moves_a_pinned_vertex(rng):
    mesh = lumpy(rng, subdivisions=2)
    mobile = rng.random(len(mesh.points)) < 0.9
    moved = deform(mesh, lambda points, _: 3 * np.sin(2 * points[:, 0]) - 2, np.full(15, 0.6), 0, mobile, 3)
    assert np.linalg.norm(moved.points - mesh.points, axis=1).max() > 1
    assert not crossing_by_brute_force(moved).any()
    assert moved.points[~mobile] == pytest.approx(mesh.points[~mobile], abs=1e-5)


def test_voxels_agree_with_the_mesh_on_volume_sign_and_distance(rng):
    mesh, affine = lumpy(rng), oblique_grid(rng)
    points = apply_affine(affine, np.indices(SHAPE).reshape(3, -1).T)
    inside = igl.winding_number(mesh.points, mesh.faces, points) > 0.5
    assert np.array_equal(enclosed(mesh, SHAPE, affine).ravel(), inside)
    shares = share_enclosed(mesh, SHAPE, affine).ravel()
    volumes = np.linalg.det(mesh.points[mesh.faces]) / 6
    assert shares.sum() * abs(np.linalg.det(affine)) == pytest.approx(volumes.sum(), rel=1e-3)
    centre = volumes @ mesh.points[mesh.faces].sum(1) / 4 / volumes.sum()
    assert np.average(points, 0, shares) == pytest.approx(centre, abs=0.01)
    exact = mesh.distance_to(points).clip(max=2) * np.where(inside, -1, 1)
    assert signed_distances(mesh, SHAPE, affine, 2.0)[0].ravel() == pytest.approx(exact, abs=1e-5)


def test_sampling_matches_scipy_inside_and_beyond_the_grid(rng):
    data, to_voxels = rng.random((*SHAPE, 1), "f4"), np.linalg.inv(oblique_grid(rng))
    points = rng.normal(0, 10, (500, 3))
    expected = ndimage.map_coordinates(
        data[..., 0], apply_affine(to_voxels, points).T, order=1, mode="nearest"
    )
    assert trilinear(data, points, to_voxels)[:, 0] == pytest.approx(expected, abs=1e-5)


def test_measures_follow_a_turn_and_a_change_of_scale(rng):
    mesh, scale = lumpy(rng), rng.uniform(0.5, 3)
    moved = Mesh(scale * Rotation.random(rng=rng).apply(mesh.points) + rng.normal(0, 50, 3), mesh.faces)
    assert moved.vertex_areas == pytest.approx(scale**2 * mesh.vertex_areas)
    assert moved.mean_curvature() == pytest.approx(mesh.mean_curvature() / scale, abs=1e-6)


def test_any_lump_maps_to_a_sphere_that_is_covered_once(rng):
    mesh = pruned(lumpy(rng))
    assert mesh.euler == 2
    sphere = map_to_sphere(inflate(mesh)[0], mesh.face_areas)
    assert signed_areas(sphere).min() > 0
    assert sphere.face_areas.sum() == pytest.approx(4 * np.pi * RADIUS**2, rel=0.01)
    directions = unit(rng.normal(size=(200, 3)))
    assert unit(resampling(sphere, directions) @ sphere.points) == pytest.approx(directions, abs=1e-3)
