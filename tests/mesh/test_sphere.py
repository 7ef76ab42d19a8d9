import numpy as np
import pytest

from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.pruning import pruned
from PREEMACS.mesh.sphere import RADIUS, icosphere, map_to_sphere, resampling, signed_areas
from PREEMACS.mesh.voxels import outline


@pytest.fixture(scope="module")
def folded(ball):
    mesh = ball(1, subdivisions=5)
    ridges = np.sin(9 * mesh.points[:, 0]) * np.cos(7 * mesh.points[:, 1])
    return mesh.at(mesh.points * (15 + 3 * ridges[:, None]) * [0.7, 1.5, 1]), ridges


def test_curvature_and_area_of_a_ball(ball):
    assert ball(5).mean_curvature() == pytest.approx(1 / 5, rel=0.02)
    assert ball(5).vertex_areas.sum() == pytest.approx(100 * np.pi, rel=0.01)


def test_depth_is_positive_in_the_valleys(folded):
    mesh, ridges = folded
    inflated, depth = inflate(mesh)
    assert np.corrcoef(depth, ridges)[0, 1] < -0.7
    assert inflated.face_areas.sum() == pytest.approx(mesh.face_areas.sum())


def test_the_sphere_has_no_folds_and_keeps_areas(folded):
    mesh, _ = folded
    sphere = map_to_sphere(inflate(mesh)[0], mesh.face_areas)
    assert np.linalg.norm(sphere.points, axis=1) == pytest.approx(RADIUS)
    assert np.linalg.det(sphere.points[sphere.faces]).min() > 0
    assert np.log(signed_areas(sphere) / mesh.face_areas).std() < 0.2


def test_a_bulb_on_a_thread_is_pruned(radii):
    x, y, z = np.moveaxis(radii.points_mm(), -1, 0)
    bulb, thread = np.sqrt((x - 12) ** 2 + y**2 + z**2) < 1.6, (np.hypot(y, z) < 0.1) & (x > 0) & (x < 12)
    mesh = pruned(outline((radii.data < 8) | bulb | thread, radii.affine))
    assert mesh.euler == 2
    assert np.linalg.norm(mesh.points, axis=1) == pytest.approx(8, abs=1)
    assert mesh.area_vectors.sum(0) == pytest.approx(0, abs=1e-9), "the cap winds outwards too"


def test_each_icosphere_begins_with_the_one_before():
    assert [len(icosphere(level).points) for level in (6, 7)] == [40962, 163842]
    assert np.allclose(icosphere(7).points[:40962], icosphere(6).points)


def test_resampling_recovers_a_linear_map():
    source, target = icosphere(4), icosphere(5)
    assert resampling(source, target.points) @ source.points[:, 2] == pytest.approx(
        target.points[:, 2], abs=0.2
    )
