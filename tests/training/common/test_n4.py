import ants
import numpy as np
import pytest

from PREEMACS.formats.ants_calls import to_ants
from PREEMACS.training.common.n4 import n4, n4_field


@pytest.mark.parametrize("spline_mm", [100, 45])
def test_the_field_is_that_of_ants(template, spline_mm):
    brain = template.t1.resampled(template.t1.empty_grid(3.0))
    x, y, _ = np.moveaxis(brain.points_mm(), -1, 0)
    image = brain.like((brain.data * np.exp(x / 60 + (y / 50) ** 2)).astype("f4"))
    mask = brain.data > 0.3 * brain.data.max()
    expected = ants.n4_bias_field_correction(
        to_ants(image),
        to_ants(image.like(mask)),
        shrink_factor=1,
        convergence={"iters": [16, 8, 4], "tol": 0},
        spline_param=spline_mm,
        return_bias_field=True,
    ).numpy()
    assert np.ptp(expected[mask]) > 0.2
    assert n4(image, mask, spline_mm, [16, 8, 4]) == pytest.approx(expected, rel=1e-3)


def test_n4_removes_a_surface_coil_gradient(template):
    t1, mask = template.t1, template.mask
    true = np.exp(t1.points_mm()[..., 2] / 35).astype("f4")
    left = true[mask.data] / n4_field(t1.like(t1.data * true), mask).sample(t1.points_mm(mask.data))
    assert np.log(true[mask.data]).std() > 0.25
    assert np.log(left).std() < 0.07
