import numpy as np
import pytest

from PREEMACS.mesh.collisions import intersecting_faces
from PREEMACS.surface.boundaries import Boundaries
from PREEMACS.surface.fins import MIN_BLADE_MM, blade_width_mm, without_fins


def lens(ball, half_width_mm):
    """A disc of 6 mm radius, with this half width at each distance from its axis."""
    sphere = ball(6, subdivisions=5)
    x, y, z = sphere.points.T
    return sphere.at(np.column_stack([x, y, np.tanh(2 * z) * half_width_mm(np.hypot(x, y))]).astype("f4"))


def boundaries(grid, inner_mm, outer_mm):
    """Of white matter that is a flat ring, 1 mm wide."""
    points = grid.points_mm()
    reach = np.linalg.norm(points[..., :2], axis=-1)
    sideways = np.maximum(reach - (outer_mm - 0.5), inner_mm + 0.5 - reach).clip(0)
    white_mm = np.hypot(sideways, points[..., 2]) - 0.5
    return Boundaries(grid.like(white_mm), grid.like(white_mm - 2))


def everywhere(mesh):
    return np.ones(len(mesh.points), bool)


def test_a_fin_is_drawn_back_to_the_white_matter(ball, radii):
    finned = lens(ball, lambda reach: np.interp(reach, [4, 4.5], [0.5, 0.01]))
    white = without_fins(finned, everywhere(finned), boundaries(radii, -1, 4.5))
    assert np.linalg.norm(white.points, axis=1).max() < 4.9
    assert not intersecting_faces(white).any()


def test_a_blade_that_is_pinched_shut_is_opened(ball, radii):
    pinched = lens(ball, lambda reach: np.interp(reach, [0.8, 1.5], [0.01, 0.5]))
    white = without_fins(pinched, everywhere(pinched), boundaries(radii, 0.8, 6))
    assert blade_width_mm(pinched, everywhere(pinched)).min() < 0.03
    assert blade_width_mm(white, everywhere(white)).min() > 0.7 * MIN_BLADE_MM


def test_a_whole_blade_keeps_its_edge(ball, radii):
    blade = lens(ball, lambda reach: 0.5)
    white = without_fins(blade, everywhere(blade), boundaries(radii, -1, 6))
    assert white.points == pytest.approx(blade.points, abs=1e-5)
