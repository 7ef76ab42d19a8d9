import numpy as np
import pytest

from PREEMACS.surface.nesting import nested


def test_only_sunken_pial_vertices_of_the_cortex_are_lifted(ball):
    white, pial = ball(8), ball(8.3)
    cortex, sunk = white.points[:, 0] < 7, np.abs(white.points[:, 0] - 7) < 0.3
    pial = pial.at(np.where(sunk[:, None], ball(7.9).points, pial.points))
    new_white, new_pial = nested(white, pial, cortex)
    assert new_white.points == pytest.approx(white.points, abs=1e-5)
    assert np.linalg.norm(new_pial.points[sunk & cortex], axis=1) == pytest.approx(8.02, abs=0.005)
    assert new_pial.points[~(sunk & cortex)] == pytest.approx(pial.points[~(sunk & cortex)], abs=1e-5)
