import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.linear_fit import align
from PREEMACS.preprocessing.pipeline import working_grid
from PREEMACS.preprocessing.pose import QUARTER_TURNS, find_pose


def inverted(t1):
    return t1.like((300 - t1.data) * (t1.data > 0))


@pytest.mark.parametrize("number", range(24))
def test_every_axis_rotation_is_found_through_a_tilt(template, number):
    axis = np.random.default_rng(number).normal(size=3)
    turn = (
        QUARTER_TURNS[number] @ Rotation.from_rotvec(np.radians(28) * axis / np.linalg.norm(axis)).as_matrix()
    )
    matrix = from_matvec(turn * 0.9, [100, -40, 7])
    scan = inverted(template.t1) if number % 2 else template.t1
    pose = find_pose(scan.moved(matrix), template.mask.moved(matrix), template)
    assert np.array_equal(pose.uprighting[:3, :3], QUARTER_TURNS[number].T)
    assert np.allclose(pose.rotation, turn, atol=0.04)
    assert pose.likeness * (-1) ** number > 0.7


def test_a_known_movement_is_recovered_across_contrasts(template):
    matrix = from_matvec(Rotation.from_rotvec([0.04, -0.03, 0.02]).as_matrix(), [1.3, -0.8, 0.6])
    found = align(inverted(template.t1).moved(matrix), template.t1, template.mask.data, np.eye(4))
    points = template.t1.points_mm(template.mask.data)
    assert np.linalg.norm(apply_affine(found, points) - apply_affine(matrix, points), axis=1).mean() < 0.1


def test_the_working_grid_keeps_a_half_millimetre_scan_sharp(template):
    matrix = from_matvec(Rotation.from_rotvec([0.2, 0.1, 0]).as_matrix(), [0.13, 5.2, -7])
    scan = template.t1.moved(matrix)
    grid = working_grid(scan, template.mask.moved(matrix))
    voxels = apply_affine(np.linalg.inv(scan.affine), grid.corners_mm())
    assert voxels == pytest.approx(voxels.round(), abs=1e-4)
