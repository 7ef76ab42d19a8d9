import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from PREEMACS.preprocessing.alignment import align
from PREEMACS.preprocessing.bias import n4_field, product_field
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


def test_n4_removes_a_surface_coil_gradient(template):
    t1, mask = template.t1, template.mask
    true = np.exp(t1.points_mm()[..., 2] / 35).astype("f4")
    left = true[mask.data] / n4_field(t1.like(t1.data * true), mask).sample(t1.points_mm(mask.data))
    assert np.log(true[mask.data]).std() > 0.25
    assert np.log(left).std() < 0.07


def test_the_product_field_sees_bias_and_not_anatomy(template):
    t1, mask = template.t1, template.mask.data
    true = np.exp(0.1 * np.sin(t1.points_mm()[..., 1] / 15)).astype("f4")
    found = product_field(t1.like(t1.data * true), t1.like(mask * true / t1.data.clip(1)), mask)
    assert np.log(found / true)[mask].std() < 0.02


def test_the_working_grid_keeps_a_half_millimetre_scan_sharp(template):
    matrix = from_matvec(Rotation.from_rotvec([0.2, 0.1, 0]).as_matrix(), [0.13, 5.2, -7])
    scan = template.t1.moved(matrix)
    grid = working_grid(scan, template.mask.moved(matrix))
    voxels = apply_affine(np.linalg.inv(scan.affine), grid.corners_mm())
    assert voxels == pytest.approx(voxels.round(), abs=1e-4)
