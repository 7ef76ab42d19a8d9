import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.image.distances import distance_to


@pytest.mark.parametrize("share", [0.001, 0.05, 0.9])
def test_distances_are_scipys(rng, share):
    region, spacing = rng.random((21, 17, 30)) < share, np.array([0.5, 2.0, 0.7])
    assert distance_to(region, spacing) == pytest.approx(ndimage.distance_transform_edt(~region, spacing))


def test_everything_is_far_from_an_empty_region():
    assert distance_to(np.zeros((3, 4, 5), bool), np.ones(3)).min() > 1e5
