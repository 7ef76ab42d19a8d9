import numpy as np
import pytest

from PREEMACS.mesh.collisions import intersecting_faces, untangled
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.mesh import join


def test_crossing_faces_lie_on_the_circle_where_two_spheres_meet(ball):
    assert not intersecting_faces(join(ball(5), ball(5, (10.1, 0, 0)))).any()
    mesh = join(ball(5), ball(5, (8, 0.01, 0.02)))
    corners = mesh.points[mesh.faces[intersecting_faces(mesh)]].reshape(-1, 3)
    assert len(corners) > 300
    assert corners[:, 0] == pytest.approx(4, abs=0.4)
    assert np.hypot(corners[:, 1], corners[:, 2]) == pytest.approx(3, abs=0.4)


def test_a_spike_through_the_mesh_is_smoothed_away(ball):
    mesh = ball(5)
    points = mesh.points.copy()
    points[100] *= -1.2
    assert intersecting_faces(mesh.at(points)).any()
    assert not intersecting_faces(untangled(mesh.at(points))).any()


def test_a_surface_settles_where_its_drive_ends(ball):
    def drive(points, normals):
        return 7 - np.linalg.norm(points, axis=1)

    mesh = deform(ball(5), drive, np.full(30, 0.15), normal_rounds=2)
    assert np.linalg.norm(mesh.points, axis=1) == pytest.approx(7, abs=0.02)


def test_two_growing_banks_meet_midway(ball):
    left = ball(5, (-6, 0, 0))
    both = join(left, ball(5, (6, 0, 0)))
    grown = deform(both, lambda points, _: np.ones(len(points)), np.full(20, 0.1), normal_rounds=2)
    assert not intersecting_faces(grown).any()
    assert grown.points[: len(left.points), 0].max() == pytest.approx(0, abs=0.15)
    assert grown.points[:, 0].min() == pytest.approx(-13, abs=0.05)
