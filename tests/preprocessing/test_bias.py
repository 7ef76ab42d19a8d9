"""Bias fields, on a brain of three even tissues whose true field is known."""

import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.anatomy.structures import FLUID
from PREEMACS.preprocessing.bias import bias_field, product_field
from PREEMACS.quality.metrics import WHITE
from PREEMACS.simulation.artefacts import with_rician_noise

# White matter and fluid, where grey matter is 1.
CONTRASTS = {"T1w": (1.45, 0.4), "weak T1w": (1.15, 0.5), "T2w": (0.7, 1.7), "ex vivo": (0.6, 0.1)}
LOG_SHAPES = {
    "linear": lambda x, y, z: x + y - z,
    "bowl": lambda x, y, z: (x - 8) ** 2 + y**2 + z**2,
    "dome": lambda x, y, z: -(x**2) - (y - 5) ** 2 - z**2,
    "waves": lambda x, y, z: np.sin(y / 18) + np.cos((x + z) / 25),
    "coil": lambda x, y, z: -np.log(30**2 + (x - 15) ** 2 + y**2 + (z - 35) ** 2),
}


@pytest.fixture(scope="module")
def mask(template):
    grid = template.mask.empty_grid(0.8)
    return grid.like(template.mask.resampled(grid).data > 0.5)


@pytest.fixture(scope="module")
def brains(template, mask):
    white, fluid = (template.prior(structures).data > 0.5 for structures in (WHITE, FLUID))
    return {
        name: template.t1.like(np.select([~template.mask.data, white, fluid], [0, *levels], 1)).resampled(
            mask
        )
        for name, levels in CONTRASTS.items()
    }


def five_to_one(shape, template, mask):
    logs = LOG_SHAPES[shape](*np.moveaxis(mask.points_mm() - template.centre_mm, -1, 0))
    return 5 ** ((logs - logs[mask.data].mean()) / np.ptp(logs[mask.data]))


def found(scan, mask):
    return bias_field(scan, mask).sample(mask.points_mm(mask.data))


def ratio(field):
    low, high = np.percentile(field, [2, 98])
    return high / low


def noisy(scan, sd=0.03):
    return scan.like(with_rician_noise(scan.data, sd, np.random.default_rng(0)))


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_anatomy_is_not_taken_for_bias(brains, mask, contrast):
    assert ratio(found(noisy(brains[contrast]), mask)) < 1.1


@pytest.mark.parametrize("contrast", ["T1w", "T2w"])
@pytest.mark.parametrize("shape", LOG_SHAPES)
def test_a_strong_field_of_any_shape_is_found_through_uneven_noise(template, brains, mask, shape, contrast):
    true = five_to_one(shape, template, mask)
    assert ratio(found(noisy(mask.like(brains[contrast].data * true)), mask) / true[mask.data]) < 1.1


def test_a_curved_field_leaves_the_corrected_template_as_it_was(template, mask):
    t1, true = template.t1.resampled(mask), five_to_one("bowl", template, mask)
    assert ratio(found(t1.like(t1.data * true), mask) / true[mask.data] / found(t1, mask)) < 1.02


@pytest.mark.parametrize("change", ["noise", "voxels", "skull", "units"])
def test_the_protocol_hardly_changes_the_field(template, mask, change):
    t1 = template.t1.resampled(mask)
    level = np.median(t1.data[mask.data])
    other = {
        "noise": noisy(t1, 0.1 * level),
        "voxels": template.t1,
        "skull": t1.like(np.where(t1.data > 0, t1.data, level)),
        "units": t1.like(t1.data * 1e-6),
    }[change]
    assert ratio(found(other, mask) / found(t1, mask)) < 1.04


@pytest.mark.parametrize("brightness", [0.05, 2])
def test_a_lesion_is_not_taken_for_bias(template, brains, mask, brightness):
    lesion = np.linalg.norm(mask.points_mm() - template.centre_mm - [14, 0, 12], axis=-1) < 7
    scan = noisy(mask.like(np.where(lesion, brightness, brains["T1w"].data)))
    assert bias_field(scan, mask).sample(mask.points_mm(lesion)) == pytest.approx(1, abs=0.1)


def test_bone_in_a_mask_that_is_loose_at_the_sides_is_not_taken_for_shade(brains, mask):
    scan = noisy(mask.like(brains["T1w"].data.clip(0.15)))
    loose = mask.like(ndimage.binary_dilation(mask.data, np.ones((5, 1, 1))))
    assert ratio(bias_field(scan, loose).sample(mask.points_mm(mask.data)) / found(scan, mask)) < 1.05


def test_a_slab_gives_a_field_that_is_tame_where_nothing_was_scanned(template, brains, mask):
    slab = abs(mask.points_mm()[..., 2] - template.centre_mm[2]) < 8
    assert ratio(found(mask.like(noisy(brains["T1w"]).data * slab), mask)) < 1.3


def test_a_flat_image_has_a_flat_field(mask):
    assert bias_field(mask.like(np.ones(mask.shape, "f4")), mask).data == pytest.approx(1, abs=1e-3)


def test_the_product_field_sees_bias_and_not_anatomy(template):
    t1, mask = template.t1, template.mask.data
    true = np.exp(0.1 * np.sin(t1.points_mm()[..., 1] / 15)).astype("f4")
    found = product_field(t1.like(t1.data * true), t1.like(mask * true / t1.data.clip(1)), mask)
    assert np.log(found / true)[mask].std() < 0.02
