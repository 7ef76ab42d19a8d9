import numpy as np
import pytest

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.preprocessing.field_of_view import beyond_field_of_view


@pytest.fixture(scope="module")
def brain(template):
    return template.t1.padded(12)


@pytest.fixture(scope="module")
def head(brain):
    """The template in a scalp, with bone so dark that it is blank."""
    height_mm, level = brain.signed_distance_mm(), np.median(brain.data[brain.data > 0])
    return brain.like(
        brain.data + level * (0.2 * (abs(height_mm - 0.5) < 0.5) + (height_mm > 3)).astype("f4")
    )


def cut_off(scan, brain, direction, depth_mm):
    """Returns what is found hidden beyond the cut, and the brain that was really there."""
    along_mm, mask = scan.points_mm() @ direction / np.linalg.norm(direction), brain.data > 0
    seen = along_mm <= along_mm[mask].max() - depth_mm
    found = beyond_field_of_view(Brain(scan.like(scan.data * seen), None, mask & seen))
    assert not found[mask & (along_mm < along_mm[seen].max() - 1.5)].any()
    return found & ~seen, mask & ~seen


@pytest.mark.parametrize(("direction", "depth_mm"), [([0, -1, 0], 6), ([1, 0.3, 1], 12), ([0, 0, -1], 16)])
def test_what_a_scan_cuts_off_is_found_at_any_angle(head, brain, dice, direction, depth_mm):
    assert dice(*cut_off(head, brain, direction, depth_mm)) > 0.8


def test_a_stripped_brain_may_be_cut_too(brain, dice):
    assert dice(*cut_off(brain, brain, [0, 1, 0], 10)) > 0.8


def test_a_cut_that_only_thins_the_cortex_is_found(head, brain):
    found, missing = cut_off(head, brain, [0, 0, 1], 1.5)
    assert found[missing].mean() > 0.9


@pytest.mark.parametrize(("direction", "depth_mm"), [([0, 0, 1], 0), ([1, 0, 0], 0), ([0, 0, -1], 3)])
def test_a_tight_crop_and_the_end_of_the_brainstem_hide_nothing(head, brain, direction, depth_mm):
    assert not cut_off(head, brain, direction, depth_mm)[0].any()


def test_a_whole_stripped_brain_hides_nothing(brain):
    assert not beyond_field_of_view(Brain(brain, None, brain.data > 0)).any()
