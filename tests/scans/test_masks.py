"""Every way of saving one mask gives that mask."""

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from PREEMACS import InputError
from PREEMACS.scans.masks import Mask


@pytest.fixture
def read(radii, tmp_path):
    def mask(values, name="mask.nii.gz"):
        nb.save((nb.MGHImage if ".mgz" in name else nb.Nifti1Image)(values, radii.affine), tmp_path / name)
        return Mask.read(tmp_path / name)

    return mask


@pytest.fixture
def ball(radii):
    return radii.data < 10


@pytest.fixture
def stroke(radii):
    return (radii.data < 11.5) & (radii.points_mm()[..., 2] > 9)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mgz"])
@pytest.mark.parametrize(
    ("value", "brush", "kind"), [(1, 255, "u1"), (1, 2, "i2"), (1, 110, "f4"), (255, 7, "u1")]
)
def test_a_stroke_of_any_brush_is_added(read, ball, stroke, name, value, brush, kind):
    mask = read(np.where(stroke, brush, value * ball).astype(kind), name)
    assert np.array_equal(mask.volume.data, ball | stroke) and not mask.warnings


def test_a_brush_of_255_in_signed_bytes_is_added(read, ball, stroke):
    assert np.array_equal(
        read(np.where(stroke, 255, ball).astype("u1").view("i1")).volume.data, ball | stroke
    )


def test_ones_on_a_mask_of_255_are_painted_in_nifti_and_erased_with_a_warning_in_mgz(read, ball, stroke):
    values = np.where(stroke, 1, 255 * ball).astype("u1")
    assert np.array_equal(read(values).volume.data, ball | stroke)
    erased = read(values, "a.mgz")
    assert np.array_equal(erased.volume.data, ball & ~stroke) and "count as erased" in erased.warnings[0]


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mgz"])
@pytest.mark.parametrize(("height", "kind"), [(1, "f4"), (100, "f4"), (100, "i2"), (255, "u1")])
@pytest.mark.parametrize("sigma", [0.5, 2])
def test_a_soft_edge_is_cut_at_half_height(read, radii, name, height, kind, sigma):
    soft = ndimage.gaussian_filter(1.0 * (radii.data < 12), sigma)
    inside = read((height * soft).round(6 if kind == "f4" else 0).astype(kind), name).volume.data
    assert inside[soft > 0.51].all() and not inside[soft < 0.49].any()


def test_a_stroke_on_a_probability_map_hides_nothing(read, ball, stroke):
    soft = ndimage.gaussian_filter(ball.astype("f4"), 1)
    assert np.array_equal(read(np.where(stroke, 255, soft)).volume.data, (soft >= 0.5) | stroke)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mgz"])
@pytest.mark.parametrize("numbers", [(1, 2), (3, 2, 1), (41, 2, 42, 3, 24), (2035, 1001, 251, 41, 4, 2)])
def test_every_label_is_inside(read, radii, ball, name, numbers):
    shells = np.digitize(radii.data, np.linspace(6, 10, len(numbers)))
    assert np.array_equal(read(np.array([*numbers, 0], "i2")[shells], name).volume.data, ball)


@pytest.mark.parametrize("name", ["brainmask.mgz", "brainmask.nii.gz"])
def test_erased_voxels_of_freesurfers_brainmask_are_outside(read, radii, ball, stroke, rng, name):
    tissue = np.where(radii.data < 7, 110, rng.integers(5, 100, ball.shape))
    mask = read((np.where(stroke, 1, tissue) * ball).astype("u1"), name)
    assert np.array_equal(mask.volume.data, ball & ~stroke) and not mask.warnings


def test_the_layers_of_a_segmentation_are_joined(read, ball, stroke):
    assert np.array_equal(read(np.stack([ball, stroke], -1).astype("u1")).volume.data, ball | stroke)


def test_a_whole_scan_is_no_mask(read, ball, rng):
    with pytest.raises(InputError, match=r"mask\.nii\.gz holds many values"):
        read((100 * ball + rng.rayleigh(9, ball.shape)).astype("f4"))


@pytest.mark.parametrize("peak", [1, 1.3])
def test_a_stripped_scan_scaled_to_about_1_is_no_probability_map(read, template, peak):
    scan = template.t1.data * np.float32(peak / template.t1.data.max())
    assert np.array_equal(read(scan).volume.data, scan > 0)


def test_the_ringing_of_a_spline_is_no_brush(read, ball):
    moved = ndimage.shift(255.0 * ball, 0.4).round().astype("i2")
    assert np.mean(read(moved).volume.data != (moved > 127)) < 1e-4
