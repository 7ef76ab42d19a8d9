import numpy as np
import pytest

from PREEMACS.mesh.smoothing import smoothed


@pytest.mark.parametrize("fwhm_mm", [3, 6])
def test_a_point_spreads_to_the_given_width(ball, fwhm_mm):
    mesh = ball(30, subdivisions=6)
    impulse = (np.arange(len(mesh.points)) == 5000)[None]
    (kernel,) = smoothed(mesh, impulse * 1.0, np.ones_like(impulse), fwhm_mm)
    width_mm = 2 * np.sqrt(mesh.vertex_areas[kernel > kernel.max() / 2].sum() / np.pi)
    squares = ((mesh.points - mesh.points[5000]) ** 2).sum(1)
    sigma_mm = np.sqrt(np.average(squares, weights=kernel * mesh.vertex_areas) / 2)
    assert 2.3548 * sigma_mm == pytest.approx(fwhm_mm, rel=0.01)
    assert width_mm == pytest.approx(fwhm_mm, abs=0.3)  # half an edge
    assert kernel @ mesh.vertex_areas == pytest.approx(mesh.vertex_areas[5000], rel=0.02)


def test_nothing_crosses_a_fold_or_comes_from_the_medial_wall(ball):
    sphere = ball(20)
    pancake, top = sphere.at(sphere.points * [1, 1, 0.02]), sphere.points[:, 2] > 0
    known = sphere.points[:, 0] < 5
    (found,) = smoothed(pancake, np.where(known, 1.0 + top, 99)[None], known[None], 3)
    inner = known & (abs(sphere.points[:, 2]) > 15)
    assert found[inner] == pytest.approx(1.0 + top[inner], abs=1e-3)
    assert not found[~known].any()


def test_nothing_crosses_a_barrier_and_other_maps_have_none(ball):
    mesh = ball(10, subdivisions=5)
    gap, top = abs(mesh.points[:, 2]) < 0.5, mesh.points[:, 2] > 0
    values, known = np.tile(1.0 + top, (2, 1)), np.tile(~gap, (2, 1))
    walled, open_ = smoothed(mesh, values, known, 6, np.array([gap, gap & False]))
    assert walled[~gap] == pytest.approx(values[0, ~gap]) and not walled[gap].any()
    assert abs(open_ - values[1])[~gap].max() > 0.2
