import numpy as np

from PREEMACS.training.common.n4 import n4_field


def test_n4_removes_a_surface_coil_gradient(template):
    t1, mask = template.t1, template.mask
    true = np.exp(t1.points_mm()[..., 2] / 35).astype("f4")
    left = true[mask.data] / n4_field(t1.like(t1.data * true), mask).sample(t1.points_mm(mask.data))
    assert np.log(true[mask.data]).std() > 0.25
    assert np.log(left).std() < 0.07
