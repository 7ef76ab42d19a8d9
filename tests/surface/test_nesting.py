import numpy as np
import pytest

from PREEMACS.mesh.mesh import join
from PREEMACS.surface.nesting import nested


def test_only_sunken_pial_vertices_of_the_cortex_are_lifted(ball):
    white, pial = ball(8), ball(8.3)
    cortex, sunk = white.points[:, 0] < 7, np.abs(white.points[:, 0] - 7) < 0.3
    pial = pial.at(np.where(sunk[:, None], ball(7.9).points, pial.points))
    new_white, new_pial = nested(white, pial, cortex)
    assert new_white.points == pytest.approx(white.points, abs=1e-5)
    assert np.linalg.norm(new_pial.points[sunk & cortex], axis=1) == pytest.approx(8.02, abs=0.005)
    assert new_pial.points[~(sunk & cortex)] == pytest.approx(pial.points[~(sunk & cortex)], abs=1e-5)


def test_the_white_surface_gives_way_where_the_facing_bank_leaves_no_room(ball):
    white, pial, facing = ball(8), ball(7.9), ball(7.95)
    cortex = np.arange(2 * len(white.points)) == 0
    new_white, new_pial = nested(join(white, ball(1)), join(pial, facing), cortex)
    pial_mm, white_mm = (np.linalg.norm(mesh.points[0]) for mesh in (new_pial, new_white))
    assert white_mm < pial_mm < 7.95
