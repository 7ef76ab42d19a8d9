import numpy as np
import pytest
from scipy import ndimage, sparse

from PREEMACS.image import filters
from PREEMACS.image.sampling import spline_on_grid
from PREEMACS.image.topology import without_cavities
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.solving import solver
from PREEMACS.mesh.sphere import laplacian
from PREEMACS.system.rows import by_rows, row_sums

OBLIQUE = np.array([[0.8, 0.2, 0, 1], [-0.2, 0.8, 0.1, 2], [0, -0.1, 0.9, -1], [0, 0, 0, 1]])


@pytest.mark.parametrize("shape", [(90, 70, 80), (3, 1, 9, 2)])
def test_filters_are_scipys(rng, shape):
    data, axes = rng.random(shape, "f4"), (0, 1, 2)
    assert np.allclose(
        filters.gaussian(data, (0, 1.5, 6)), ndimage.gaussian_filter(data, (0, 1.5, 6), axes=axes), atol=1e-5
    )
    twice = ndimage.uniform_filter(ndimage.uniform_filter(data, (3, 1, 21), axes=axes), (3, 1, 21), axes=axes)
    assert np.allclose(filters.boxes(data, (3, 1, 21), times=2), twice, atol=1e-5)


@pytest.mark.parametrize("order", [0, 3, 5])
def test_splines_are_scipys(rng, order):
    data, matrix = rng.random((30, 40, 50), "f4"), OBLIQUE * [[np.pi / 3], [np.pi / 3], [np.pi / 3], [1]]
    theirs = ndimage.affine_transform(data, matrix, 0, (60, 45, 50), order=order, mode="nearest")
    assert np.allclose(spline_on_grid(data, theirs.shape, matrix, order), theirs, atol=1e-4)


def test_sampling_on_a_grid_is_sampling_at_its_voxels(rng):
    image, grid = Volume(rng.random((9, 8, 7, 2), "f4"), np.eye(4)), Volume(np.zeros((12, 9, 10)), OBLIQUE)
    assert np.allclose(image.sample_on(grid), image.sample(grid.points_mm()), atol=1e-6)
    assert grid.points_mm()[3, 4, 5] == pytest.approx((OBLIQUE @ [3, 4, 5, 1])[:3])


def test_cavities_are_those_that_scipy_fills(rng):
    solid = rng.random((20, 20, 20)) < 0.7
    assert np.array_equal(without_cavities(solid), ndimage.binary_fill_holes(solid))
    assert without_cavities(solid).sum() > solid.sum()


def test_rows_in_parts_give_what_the_whole_does(rng):
    values, weights = rng.random((50_001, 7), "f4"), rng.random(50_001)
    assert np.array_equal(by_rows(lambda a, b: a * b[:, None], values, weights), values * weights[:, None])
    assert np.allclose(row_sums(values, [1, 4]), values[:, 1] + values[:, 4])


def test_a_system_on_a_mesh_is_solved(ball, rng):
    mesh = ball(10)
    system, wanted = (
        sparse.csr_array(sparse.eye_array(len(mesh.points)) + 50 * laplacian(mesh)),
        rng.random(mesh.points.shape),
    )
    assert np.allclose(solver(system)(system @ wanted), wanted)


def test_a_nan_spreads_no_further_than_the_filter_reaches(rng):
    data = rng.random((20, 20, 20), "f4")
    data[3, 4, 5] = np.nan
    assert np.allclose(
        filters.gaussian(data, (1, 1, 1)), ndimage.gaussian_filter(data, 1), atol=1e-5, equal_nan=True
    )
