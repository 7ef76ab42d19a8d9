import numpy as np
import pytest

from PREEMACS.anatomy.damage import Damage
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.faint_cortex import with_faint_hidden, without_faint_patches


@pytest.fixture
def half(ball):
    return Hemisphere(ball(8, subdivisions=5), ball(10, subdivisions=5), np.ones(10242, bool))


def dark_above(radii, height_mm):
    return radii.like(np.where((radii.data < 8.3) & (radii.points_mm()[..., 2] < height_mm), 1.0, 0.6))


def test_a_cap_without_contrast_has_no_thickness_and_counts_as_hidden(half, radii):
    found, heights_mm = without_faint_patches(half, t1 := dark_above(radii, 3)), half.white.points[:, 2]
    assert not found.thickness_mm[heights_mm > 5].any() and found.lost[heights_mm > 5].all()
    assert found.thickness_mm[heights_mm < 3] == pytest.approx(2, abs=0.02)
    damage = with_faint_hidden(Brain(t1, None, radii.data < 11), {"L": found}).damage
    share = np.mean(damage[abs(radii.data - 9) < 1] == Damage.HIDDEN)
    assert share == pytest.approx(found.lost.mean(), abs=0.02)


def test_a_small_faint_spot_is_bridged(half, radii):
    assert without_faint_patches(half, dark_above(radii, 6.8)).cortex.all()


def test_the_margin_of_a_lesion_is_not_hidden_as_well(half, radii):
    removed, near = radii.points_mm()[..., 2] > 6, half.midthickness.points[:, 2] > 4
    brain = Brain(radii, None, radii.data < 11, removed.astype("u1"))
    assert with_faint_hidden(brain, {"L": Hemisphere(half.white, half.pial, ~near, near)}) is brain
