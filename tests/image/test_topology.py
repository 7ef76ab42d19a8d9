import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.image.topology import spherical_solid
from PREEMACS.mesh.collisions import intersecting_faces
from PREEMACS.mesh.voxels import enclosed, outline, simplified


@pytest.mark.parametrize("seed", range(12))
def test_any_noise_becomes_one_closed_sphere(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(20, 20, 20)), seed % 3 / 2)
    solid = spherical_solid(np.clip(0.55 + 2 * noise, 0, 1))
    affine = np.diag([(-1) ** seed, 1, 2, 1.0])
    mesh = outline(solid, affine)
    assert mesh.euler == 2
    assert mesh.averaging.nnz == 3 * len(mesh.faces), "every edge has two faces"
    assert not intersecting_faces(mesh).any()
    assert np.array_equal(enclosed(mesh, solid.shape, affine), solid)


def test_a_ring_is_cut_where_it_is_least_sure():
    x, y, z = np.indices((31, 31, 9)) - np.array([15, 15, 4])[:, None, None, None]
    ring = np.hypot(np.hypot(x, y) - 10, z) < 2.5
    weak = ring & (np.abs(y) <= 1) & (x > 0)
    assert outline(ring, np.eye(4)).euler == 0
    changed = spherical_solid(ring - 0.4 * weak) != ring
    assert changed.any()
    assert weak[changed].all()


def test_a_pinhole_in_a_sheet_is_plugged_rather_than_slit():
    sheet = np.zeros((30, 30, 7))
    sheet[2:28, 2:28, 3] = 1
    sheet[15, 15, 3] = 0.4
    assert np.array_equal(spherical_solid(sheet), sheet > 0)


def test_simplifying_keeps_size_and_topology(radii):
    mesh = simplified(outline(radii.data < 10, radii.affine), vertex_area_mm2=0.5)
    assert mesh.euler == 2
    assert len(mesh.points) == pytest.approx(400 * np.pi / 0.5, rel=0.05)
    assert np.linalg.norm(mesh.points, axis=1) == pytest.approx(10, abs=0.25)
