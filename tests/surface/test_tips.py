import numpy as np
import pytest

from PREEMACS.mesh.mesh import unit
from PREEMACS.surface.tips import with_round_tips


@pytest.mark.parametrize(("fade_mm", "shortening_mm"), [(0.5, (-0.01, 0.01)), (4, (0.1, 0.6))])
def test_only_a_blade_that_fades_away_is_shortened(ball, radii, fade_mm, shortening_mm):
    directions = ball(1).points
    along_mm = 4.05 * np.arcsin(directions[:, 2:].clip(-1, 1))  # from the edge of a disc, 1.2 mm wide
    turn = np.clip(along_mm / 0.6, -np.pi / 2, np.pi / 2)
    reach_mm = 5.4 + 0.6 * np.cos(turn) - np.abs(along_mm - 0.6 * turn) * 0.99
    blade = ball(1).at(reach_mm * unit(directions * [1, 1, 0]) + np.sin(turn) * [0, 0, 0.6])
    x, y, z = np.moveaxis(radii.points_mm(), -1, 0)
    blade_mm = np.hypot((np.hypot(x, y) - 5.4).clip(0), z) - 0.6
    whiteness = radii.like(np.clip(0.5 - blade_mm / fade_mm, 0, 1))
    white = with_round_tips(blade, np.ones(len(blade.points), bool), whiteness)
    edge, flat = np.abs(along_mm[:, 0]) < 0.01, reach_mm[:, 0] < 3
    assert shortening_mm[0] < 6 - np.median(np.linalg.norm(white.points[edge], axis=1)) < shortening_mm[1]
    assert white.points[flat] == pytest.approx(blade.points[flat], abs=1e-4)
