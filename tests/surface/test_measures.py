import numpy as np
import pytest

from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.gyrification import gyrification_index
from PREEMACS.surface.measures import myelin_maps


@pytest.mark.parametrize(("radius_mm", "depth"), [(30, 0), (30, 0.2), (12, 0.2)])
def test_gyrification_is_the_folded_area_over_that_of_the_smooth_ball(ball, radius_mm, depth):
    smooth = ball(radius_mm, subdivisions=7)
    grooves = np.exp(-((np.sin(3 * np.arcsin(smooth.points[:, 2] / radius_mm)) / 0.07) ** 2))
    folded = smooth.at(smooth.points * (1 - depth * grooves)[:, None])
    found = gyrification_index(Hemisphere(folded, folded, np.ones(len(grooves), bool)))
    assert found == pytest.approx(folded.face_areas.sum() / smooth.face_areas.sum(), rel=0.025)
    assert (found > 1.2) == bool(depth)


def test_myelin_is_the_ratio_inside_the_cortex_where_the_t2w_reaches(ball, radii):
    half, (x, _, z) = (
        Hemisphere(ball(8), ball(11), np.ones(2562, bool)),
        np.moveaxis(radii.points_mm(), -1, 0),
    )
    t1, t2 = (
        np.where(radii.data < 8, 900, np.where(x > 5, 150, 100)),
        40.0 * (z > -6) * (1 + 9 * (radii.data > 11)),
    )
    found, (x, _, z) = myelin_maps({"L": half}, radii.like(t1), radii.like(t2))["L"], half.white.points.T
    assert found[(x > 6) & (z > -3)] == pytest.approx(1.5)
    assert found[(x < 3) & (z > -3)] == pytest.approx(1)
    assert not found[z < -6].any()
