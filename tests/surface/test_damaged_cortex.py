import numpy as np

from PREEMACS.surface.damaged_cortex import damaged_vertices


def test_an_island_that_damage_cuts_off_goes_with_it(ball, radii):
    middle, height_mm = ball(12), radii.points_mm()[..., 2]
    cortex, ring_mm = middle.points[:, 2] > -10, radii.like(abs(height_mm - 8) - 0.5)
    damaged = damaged_vertices(middle, cortex, ring_mm)
    assert damaged[middle.points[:, 2] > 6.5].all() and not damaged[middle.points[:, 2] < 5.5].any()
    halved = damaged_vertices(middle, cortex, radii.like(abs(height_mm) - 0.5))
    assert not halved[np.abs(middle.points[:, 2]) > 2.5].any()
