import numpy as np
import pytest

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.preprocessing.bias import bias_field
from PREEMACS.preprocessing.damage_bias import with_even_signal


def test_a_missing_lobe_leaves_the_signal_of_the_rest_even(template):
    t1, mask, points = template.t1, template.mask.data, template.t1.points_mm()
    cut = mask & (points[..., 0] < 0) & (points[..., 1] < np.quantile(points[mask][:, 1], 0.2))
    clean = t1.data / bias_field(t1, template.mask).sample(points)
    brightened = np.where(cut, 0.3 * np.median(clean[mask]), clean) * np.exp((points[..., 1] / 50) ** 2)
    head = Brain(t1.like(brightened.astype("f4")), None, mask, cut.astype("u1"))
    ratios = with_even_signal(head).scan.data[head.intact] / clean[head.intact]
    assert np.percentile(ratios / np.median(ratios), [2, 98]) == pytest.approx([1, 1], abs=0.06)
    intact = Brain(head.t1, None, mask)
    assert with_even_signal(intact) is intact
