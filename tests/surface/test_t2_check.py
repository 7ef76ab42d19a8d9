from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.surface.t2_check import t2_is_poor, without_poor_t2


@pytest.mark.parametrize(("shift_mm", "is_poor"), [(0, False), (0.2, False), (1.5, True), (200, True)])
def test_a_t2w_that_is_out_of_line_is_poor(template, shift_mm, is_poor):
    t1 = template.t1
    t2 = t1.like(1.2 * t1.data.max() - t1.data).moved(from_matvec(np.eye(3), [0, shift_mm, shift_mm]))
    assert t2_is_poor(Brain(t1, t2.resampled(t1), template.mask.data)) == is_poor


def test_only_a_poor_t2w_is_left_out(layered):
    good = layered([(14, 0.2, 1)])
    noise = good.brain.t2.like(np.random.default_rng(0).random(good.brain.t2.shape))
    assert without_poor_t2(replace(good, brain=replace(good.brain, t2=noise))).brain.t2 is None
    assert without_poor_t2(good).brain.t2 is good.brain.t2
