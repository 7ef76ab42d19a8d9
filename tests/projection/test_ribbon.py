import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from PREEMACS.image.volume import Volume
from PREEMACS.projection.ribbon import sampled

OBLIQUE = Rotation.from_rotvec([0.4, 0, 0.2]).as_matrix() * [-1, 0.7, 1.3]
GRID = Volume(np.zeros((40, 50, 30)), from_matvec(OBLIQUE, -OBLIQUE @ [20, 25, 15]))


@pytest.fixture
def ribbon(ball):
    return ball(8, subdivisions=2).points, ball(10, subdivisions=2).points


def test_each_frame_is_sampled_midway_on_an_oblique_grid(ribbon):
    frames = np.tile(GRID.points_mm(), 7)
    assert sampled(GRID.like(frames), *ribbon, False) == pytest.approx(np.tile(sum(ribbon) / 2, 7), abs=1e-3)


def test_voxels_without_a_value_neither_dilute_nor_erode_the_rest(ribbon):
    data = np.where(GRID.points_mm()[..., 2:] > 0, np.nan, -3.0)
    found, heights = sampled(GRID.like(data), *ribbon, False)[:, 0], ribbon[0][:, 2]
    assert np.isnan(found[heights > 1]).all() and found[heights < -0.7] == pytest.approx(-3)
    assert np.nanmax(found) == pytest.approx(-3)


def test_a_slab_gives_values_up_to_its_faces_and_none_beyond(ribbon):
    slab = Volume(np.ones((30, 30, 2, 1)) * [[1], [5]], from_matvec(np.diag([1, 1, 3]), [-15, -15, -1.5]))
    found, heights = sampled(slab, *ribbon, False)[:, 0], sum(ribbon)[:, 2] / 2
    assert np.array_equal(np.isfinite(found), abs(heights) <= 3)
    assert (np.nanmin(found), np.nanmax(found)) == pytest.approx((1, 5))


def test_labels_are_voted_on_in_the_nearest_voxels(ribbon):
    labels = np.where(GRID.points_mm()[..., :1] > 0, 70_000.0, 2)
    found, places = sampled(GRID.like(labels), *ribbon, True)[:, 0], sum(ribbon)[:, 0] / 2
    assert set(found) == {2, 70_000}
    assert np.array_equal((found > 2)[abs(places) > 0.8], (places > 0)[abs(places) > 0.8])
