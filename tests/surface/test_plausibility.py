from dataclasses import replace

import numpy as np
import pytest

from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.plausibility import Lobe, implausibilities, surface_metrics

USUAL_MM = {"frontal": 2.5, "parietal": 2.0, "temporal": 2.3, "occipital": 1.8}
HEALTHY = [Lobe(name, side, 2500, 0.85 * mm, 0.3) for side in "LR" for name, mm in USUAL_MM.items()]


def changed(indices, **values):
    return [replace(lobe, **values) if index in indices else lobe for index, lobe in enumerate(HEALTHY)]


def test_a_lobe_is_measured_on_shells(ball, radii):
    half = Hemisphere(ball(8), ball(10), np.ones(len(ball(8).points), bool))
    (lobe,) = Lobe.all_of(half, half.cortex * 2, "R", radii.like(np.where(radii.data < 8.3, 1.0, 0.6)))
    assert str(lobe) == "right parietal lobe"
    assert (lobe.area_mm2, lobe.thickness_mm, lobe.contrast) == pytest.approx(
        (4 * np.pi * 64, 2, 0.5), rel=0.02
    )


def test_a_patch_without_contrast_shows_although_the_lobes_median_hides_it(ball, radii):
    half = Hemisphere(ball(8, subdivisions=5), ball(10, subdivisions=5), np.ones(10242, bool))
    is_bright = (radii.data < 8.3) & (radii.points_mm()[..., 2] < 3)
    (lobe,) = Lobe.all_of(half, half.cortex * 2, "R", radii.like(np.where(is_bright, 1.0, 0.6)))
    assert lobe.contrast > 0.45 and lobe.faint_share == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize(
    ("lobes", "expected"),
    [
        (HEALTHY, []),
        (changed([3, 7], thickness_mm=2.0), ["left occipital lobe is 2.00", "right occipital lobe is 2.00"]),
        (changed([1], thickness_mm=1.5), ["parietal lobe is 1.50 mm thick on the left and 1.70"]),
        (changed([6], area_mm2=1900), ["temporal lobe has 2500 mm² of cortex on the left and 1900"]),
        (changed([0], contrast=0.04), ["left frontal lobe (4.0%)"]),
        ([replace(lobe, thickness_mm=2 * lobe.thickness_mm) for lobe in HEALTHY], ["170% of the template's"]),
        (changed([5], faint_share=0.2), ["told from cortex in 20% of the right parietal lobe"]),
        (changed([2], error_mm=0.35), ["large in the left temporal lobe (0.35 mm)"]),
        (HEALTHY[:-1], ["occipital lobe has no cortex"]),
    ],
)
def test_each_fault_is_flagged_alone(lobes, expected):
    for warning, words in zip(implausibilities(lobes, USUAL_MM), expected, strict=True):
        assert words in warning


def test_asymmetry_is_positive_when_the_left_is_larger():
    assert surface_metrics(changed(range(4), area_mm2=7500))["area_asymmetry"] == pytest.approx(1)
