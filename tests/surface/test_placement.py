import numpy as np
import pytest

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.collisions import intersecting_faces
from PREEMACS.mesh.mesh import join
from PREEMACS.surface.placement import INWARDS, OUTWARDS, moved_to_boundary


@pytest.mark.parametrize(("radius_mm", "direction"), [(7.6, INWARDS), (10.3, OUTWARDS)])
def test_cortex_reaches_its_boundary_up_to_its_rim_while_the_medial_wall_stays(
    ball, radii, radius_mm, direction
):
    middle = ball(9, subdivisions=5)
    cortex = middle.points[:, 0] < 7
    moved = moved_to_boundary(middle, cortex, radii.like(radii.data - radius_mm), direction)
    radii_mm, far_in_wall = np.linalg.norm(moved.points, axis=1), middle.points[:, 0] > 8
    assert radii_mm[middle.points[:, 0] < 5] == pytest.approx(radius_mm, abs=0.02)
    assert radii_mm[cortex] == pytest.approx(radius_mm, abs=0.1)
    assert moved.points[far_in_wall] == pytest.approx(middle.points[far_in_wall], abs=1e-5)


def test_a_sulcus_narrower_than_a_voxel_keeps_its_width(ball):
    """No voxel centre lies in the 0.2 mm gap, so the distance never turns positive there."""
    grid = Volume.box(np.array([[-14.25, -8, -8], [14.25, 8, 8]]), 0.5)
    points = grid.points_mm()
    folded = np.linalg.norm(np.abs(points) - [5.6, 0, 0], axis=-1) - 6.5
    pial_mm = grid.like(np.maximum(folded, 0.1 - np.abs(points[..., 0])))
    middle = join(ball(4.8, (-5.6, 0, 0)), ball(4.8, (5.6, 0, 0)))
    pial = moved_to_boundary(middle, np.ones(len(middle.points), bool), pial_mm, OUTWARDS)
    facing = (np.linalg.norm(pial.points[:, 1:], axis=1) < 1.5) & (np.abs(pial.points[:, 0]) < 2)
    assert np.abs(pial.points[facing, 0]) == pytest.approx(0.1, abs=0.02)
    assert not intersecting_faces(pial).any()
