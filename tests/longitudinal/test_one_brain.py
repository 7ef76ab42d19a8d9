import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.longitudinal.session_average import brains_among


@pytest.fixture
def bent(template, rng):
    """Makes a noisy head from the template, with its folds moved by about this much along each axis."""
    t1 = template.t1
    bend = ndimage.gaussian_filter(rng.normal(size=(3, *t1.shape)).astype("f4"), (0, 10, 10, 10), mode="wrap")

    def head(mm, damage=None):
        data = t1.sample(t1.points_mm() + mm * np.moveaxis(bend, 0, -1) / bend.std())
        noisy = abs(data + rng.normal(0, 0.1 * data.max(), data.shape)) * (
            1 if damage is None else 1 - damage
        )
        return Brain(t1.like(noisy.astype("f4")), None, data > 0, damage)

    return head


def test_a_stranger_is_told_from_noisy_operated_and_slowly_changing_sessions(bent, template):
    lesion = (template.t1.points_mm()[..., 1] > template.centre_mm[1] + 15).astype("u1")
    heads = [bent(0), bent(-1), bent(0, lesion), bent(0.3), bent(0.6), bent(0.9)]
    assert brains_among(heads, [np.eye(4)] * len(heads), heads[0]).tolist() == [0, 1, 0, 0, 0, 0]
