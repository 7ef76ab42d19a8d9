import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.transform import Rotation

from PREEMACS.mesh.resampler import Resampler, most_voted
from PREEMACS.mesh.sphere import icosphere, resampling

TURN = Rotation.from_rotvec([0.3, 0.2, 0.1])
FINE, COARSE = icosphere(5), icosphere(3).at(TURN.apply(icosphere(3).points))


def between(source, target, source_areas=None):
    onto, back = resampling(source, target.points), resampling(target, source.points)
    areas = source.vertex_areas if source_areas is None else source_areas
    return Resampler.of(onto, back, areas, back.T @ areas if source is FINE else target.vertex_areas)


@pytest.mark.parametrize(("source", "target"), [(FINE, COARSE), (COARSE, FINE)])
def test_a_smooth_map_keeps_its_values(source, target):
    assert between(source, target).values(source.points) == pytest.approx(target.points, abs=1.5)


def test_a_coarser_mesh_skips_no_vertex_and_weighs_each_by_its_area(rng):
    is_large = rng.random(len(FINE.points)) < 0.5
    resampler = between(FINE, COARSE, FINE.vertex_areas * np.where(is_large, 3, 1))
    assert resampler.weights.sum(0).min() > 0
    assert resampler.values(is_large.astype("f4")).mean() == pytest.approx(0.75, abs=0.02)


def test_missing_vertices_neither_dilute_their_neighbours_nor_spread():
    found = between(FINE, COARSE).values(np.where(FINE.points[:, 2] > 50, np.nan, 2.0))
    assert np.isnan(found[COARSE.points[:, 2] > 54]).all()
    assert np.isfinite(found[COARSE.points[:, 2] < 46]).all() and np.nanmin(found) == pytest.approx(2)


def test_labels_are_never_averaged():
    found = between(COARSE, FINE).labels(np.where(COARSE.points[:, 0] > 0, 100_000, -3))
    clear = abs(FINE.points[:, 0]) > 10
    assert set(found) == {-3, 100_000} and np.array_equal(found[clear] > 0, FINE.points[clear, 0] > 0)


def test_votes_are_counted_as_numpy_does(rng):
    tally = rng.integers(0, 4, (200, 6))
    assert np.array_equal(most_voted(sparse.csr_array(tally)), tally.argmax(1))
