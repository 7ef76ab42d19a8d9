import numpy as np
import pytest

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.surface.boundaries import Boundaries
from PREEMACS.surface.medial_wall import cortex_mask


@pytest.mark.parametrize(("under", "is_cortex"), [(Structure.ACCUMBENS, False), (Structure.AMYGDALA, True)])
def test_grey_matter_under_the_amygdala_is_cortex_and_that_under_the_accumbens_is_not(
    layered, radii, ball, monkeypatch, under, is_cortex
):
    anatomy, middle = layered([(14, 0.2, 1)]), ball(9)
    monkeypatch.setattr(Anatomy, "prior", lambda _, kinds: np.full(radii.shape, Structure.CORTEX in kinds))
    anatomy.in_template.data[..., 0] = np.maximum(anatomy.in_template.data[..., 0] + 7, 0)  # the midline
    anatomy.posteriors.data[(radii.data < 8) & (radii.points_mm()[..., 2] < -2)] = np.eye(len(Structure))[
        under
    ]
    cortex = cortex_mask(middle, Boundaries(radii.like(radii.data - 8), radii.like(radii.data - 10)), anatomy)
    assert not cortex[middle.points[:, 0] < -8].any()
    assert cortex[middle.points[:, 2] > 6.5].all()
    assert (cortex[middle.points[:, 2] < -7] == is_cortex).all()
