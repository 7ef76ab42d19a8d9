import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from PREEMACS.formats.gifti import read_values
from PREEMACS.mesh.mesh import unit
from PREEMACS.mesh.sphere import RADIUS, signed_areas
from PREEMACS.surface import measures
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.spherical_registration import (
    FoldingAtlas,
    folding_features,
    register_sphere,
    template_sphere,
)
from PREEMACS.surface.tables import region_rows


@pytest.fixture
def shell(ball):
    white = ball(8)
    return Hemisphere(white, ball(10), np.ones(len(white.points), bool))


def test_measures_of_concentric_spheres(shell, radii):
    assert shell.thickness_mm == pytest.approx(2, abs=0.01)
    (row,) = region_rows(shell, "L", shell.cortex.astype(int), ["wall", "all"], None)
    assert row["area_mm2"] == pytest.approx(4 * np.pi * 8**2, rel=0.01)
    assert row["volume_mm3"] == pytest.approx(4 / 3 * np.pi * (10**3 - 8**3), rel=0.01)
    ribbon = measures.ribbon({"R": shell}, radii).data
    clear = np.minimum(np.abs(radii.data - 8), np.abs(radii.data - 10)) > 0.03
    assert np.array_equal(ribbon[clear], np.array([41, 42, 0])[np.digitize(radii.data[clear], [8, 10])])


def test_registration_undoes_a_turn_and_a_warp(template):
    atlas, true = FoldingAtlas.of(template), template_sphere("R", "41k")
    warped = RADIUS * unit(true.points + 6 * np.sin(np.roll(true.points, 1, axis=1) / 35))
    sphere = true.at(Rotation.from_rotvec([1, 2, 0]).apply(warped))
    found = register_sphere(sphere, atlas.mean, atlas.white_mm * [-1, 1, 1], atlas, "R")
    cortex = read_values(template.lobes_path) > 0
    before, after = (
        np.linalg.norm(points - true.points, axis=1)[cortex].mean() for points in (warped, found.points)
    )
    assert after < before / 3
    assert signed_areas(found).min() > 0


def test_damaged_vertices_pull_on_nothing(template, ball):
    atlas, true = FoldingAtlas.of(template), template_sphere("L", "41k")
    damaged = true.points[:, 1] > 60
    features = np.where(damaged[:, None], np.nan, atlas.mean)
    found = register_sphere(true, features, atlas.white_mm, atlas, "L")
    assert np.linalg.norm(found.points - true.points, axis=1).max() < 3
    depth_mm = np.where(ball(9).points[:, 1] > 5, 99, ball(9).points[:, 0])
    scaled = folding_features(ball(9).at(ball(9).points * [1, 2, 3]), depth_mm, depth_mm == 99)
    assert np.isnan(scaled[depth_mm == 99]).all() and scaled[depth_mm < 99].std(0) == pytest.approx(1)
