"""Finding one brain in two scans, from any pose and in another contrast."""

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.template import Template
from PREEMACS.preprocessing.alignment import between_heads

MOTION = from_matvec(Rotation.from_euler("xz", [100, 15], degrees=True).as_matrix(), [12, -30, 7])


@pytest.fixture(scope="module")
def head():
    return Template().t1, Template().mask


def test_a_turned_scan_of_the_opposite_contrast_is_found(head):
    scan, mask = head
    opposite = scan.like((1.1 * scan.data.max() - scan.data) * (mask.data > 0))
    matrix = between_heads([opposite.moved(MOTION), mask.moved(MOTION)], head, Template())
    points = mask.points_mm(mask.data > 0)[::500]
    assert np.abs(apply_affine(matrix @ MOTION, points) - points).max() < 0.1


def test_other_detail_in_the_same_outline_is_refused(head):
    scan, mask = head
    noise = scan.like(np.random.default_rng(0).random(scan.shape, "f4")).smoothed(0.7)
    other = scan.like(noise.data * (mask.data > 0))
    assert between_heads([other, mask], head, Template()) is None
