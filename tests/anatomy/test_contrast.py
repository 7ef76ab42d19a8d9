import numpy as np
import pytest

from PREEMACS.anatomy.contrast import lacks_bright_fluid, with_t1_contrast
from PREEMACS.anatomy.segmentation import Brain


def t2_ball(radii, fluid):
    """White matter to 8 mm, cortex to 11 and fluid to 12, with no T1w."""
    levels = np.array([600, 800, fluid, 0], "f4")[np.digitize(radii.data, [8, 11, 12])]
    return Brain(None, radii.like(levels), radii.data < 12)


@pytest.mark.parametrize("fluid", [2000, 10])
def test_a_t2w_is_drawn_with_the_ratios_of_a_t1w_whatever_its_fluid(radii, fluid):
    brain = t2_ball(radii, fluid)
    brain = Brain(None, brain.t2, radii.data < (12 if fluid > 800 else 11.3))  # a fixed brain has little
    drawn = with_t1_contrast(brain).t1.data
    white, grey, rim = (np.median(drawn[abs(radii.data - mm) < 0.1]) for mm in (5, 9, 11.15))
    assert white / grey == pytest.approx(800 / 600) and rim < grey / 2


def test_a_t1w_is_left_as_it_is(radii):
    brain = Brain(radii, None, radii.data < 12)
    assert with_t1_contrast(brain) is brain


def test_a_fixed_brain_is_known_by_its_dark_fluid(radii):
    assert [lacks_bright_fluid(t2_ball(radii, fluid)) for fluid in (10, 2000)] == [True, False]
