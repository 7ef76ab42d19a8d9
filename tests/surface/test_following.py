import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.collisions import intersecting_faces
from PREEMACS.surface.boundaries import Boundaries
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.following import follow


def test_the_averages_mesh_follows_growth_that_the_placement_missed(ball):
    centres, shift = {"L": (-13, 0, 0), "R": (13, 0, 0)}, np.array([0, 3, 0])
    average = {
        side: Hemisphere(ball(8, at), ball(10, at), np.ones(2562, bool)) for side, at in centres.items()
    }
    grid = Volume.box(np.array([[-28.0, -12, -15], [28, 18, 15]]), 0.5)
    radius = np.linalg.norm(abs(grid.points_mm() - shift) - [13, 0, 0], axis=-1).astype("f4")
    grown = Boundaries(*(grid.like((radius - size).clip(-2, 2)) for size in (9.6, 11.2)))
    for side, half in follow(average, grown, from_matvec(np.eye(3), shift)).items():
        assert half.thickness_mm == pytest.approx(1.6, abs=0.05)
        expected = centres[side] + shift + (average[side].white.points - centres[side]) * 9.6 / 8
        assert np.linalg.norm(half.white.points - expected, axis=1).max() < 0.5
        assert not intersecting_faces(half.pial).any()


def test_surgery_in_one_session_leaves_the_rest_of_its_cortex_as_it_was(ball):
    centres = {"L": (-13, 0, 0), "R": (13, 0, 0)}
    average = {
        side: Hemisphere(ball(8, at), ball(10, at), np.ones(2562, bool)) for side, at in centres.items()
    }
    grid = Volume.box(np.array([[-26.0, -13, -13], [26, 13, 13]]), 0.5)
    radius = np.linalg.norm(abs(grid.points_mm()) - [13, 0, 0], axis=-1).astype("f4")
    damage_mm = grid.like(np.linalg.norm(grid.points_mm() - [-13, 0, 9], axis=-1) - 3)
    boundaries = Boundaries(
        *(grid.like((radius - size).clip(-2, 2)) for size in (8, 10)), damage_mm=damage_mm
    )
    left, right = follow(average, boundaries, np.eye(4)).values()
    reach_mm = damage_mm.sample(average["L"].midthickness.points)
    assert left.lost[reach_mm < 1].all() and left.cortex[reach_mm > 2].all() and right.cortex.all()
    assert not left.thickness_mm[left.lost].any()
    assert left.thickness_mm[reach_mm > 2.5] == pytest.approx(2, abs=0.05)
