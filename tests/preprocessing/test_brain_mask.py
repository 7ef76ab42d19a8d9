import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError
from PREEMACS.preprocessing.brain_mask import Outline, find_brain, whole_if_bare
from PREEMACS.preprocessing.pipeline import preprocess_scans
from PREEMACS.preprocessing.pose import QUARTER_TURNS, UPRIGHT
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.artefacts import smooth_noise


def as_scan(volume, path):
    volume.save(path)
    return read_scans([path])[0]


@pytest.mark.parametrize(
    "name", ["danny/T1w", "mebrains/T1w_head_1mm", "mebrains/T2w_head_1mm", "mebrains/T1w_brain"]
)
def test_masks_agree_with_the_published_ones(data, template, dice, name):
    path = data / "eval" / f"{name}.nii.gz"
    scan, reference = read_scans([path, path.with_name("mask.nii.gz")])
    outline = find_brain(scan, template)
    assert dice(outline.mask_on(reference.volume), reference.volume.data > 0.5) >= 0.95
    assert (outline.pose.likeness > 0) == ("T1w" in name)


@pytest.mark.parametrize("kind", ["noise", "blobs", "ball", "textured ball"])
def test_an_image_without_a_brain_is_refused(radii, template, tmp_path, kind):
    rng, ball = np.random.default_rng(0), radii.data < 9.5
    images = {
        "noise": rng.random(radii.shape),
        "blobs": smooth_noise(radii.shape, 9, rng),
        "ball": ball,
        "textured ball": ball * (4 + smooth_noise(radii.shape, 25, rng)),
    }
    scan = as_scan(radii.like(images[kind].astype("f4")).moved(np.diag([3, 3.6, 2.6, 1])), tmp_path / "a.nii")
    with pytest.raises(InputError, match=r"No macaque brain was found in .*a\.nii"):
        find_brain(scan, template)


def test_runs_are_aligned_and_averaged_within_a_given_mask(template, tmp_path):
    t1, rng = template.t1, np.random.default_rng(0)
    runs = [t1.like(np.abs(t1.data + rng.normal(0, 12, t1.shape)).astype("f4")) for _ in range(2)]
    scans = [
        as_scan(runs[0], tmp_path / "1.nii"),
        as_scan(
            runs[1].like(3 * runs[1].data).moved(from_matvec(QUARTER_TURNS[5], [9, 0, 2])), tmp_path / "2.nii"
        ),
    ]
    result = preprocess_scans(scans, [], Mask(tmp_path / "mask.nii", template.mask), template)
    assert np.array_equal(result.input_to_output, np.eye(4))
    assert np.array_equal(result.brain.mask, template.mask.resampled(result.brain.t1, order=0).data > 0)
    ratio = t1.like(result.brain.t1.resampled(t1, order=0).data / t1.data.clip(1))
    noise = (ratio.data / ratio.local_mean(t1.data > 100, 2.0) - 1) * t1.data
    assert noise[t1.data > 100].std() == pytest.approx(12 / np.sqrt(2), rel=0.1)


@pytest.mark.parametrize(("muscle", "expected_mm"), [(0.0, 10.0), (0.4, 9.4)])
def test_a_shaved_outline_is_widened_on_a_bare_brain_alone(radii, dice, muscle, expected_mm):
    scan = radii.like((radii.data < 10) + muscle * (radii.data > 12))
    shaved = Outline(radii.like((radii.data < 9.4).astype("f4")), UPRIGHT)
    assert dice(whole_if_bare(shaved, scan).mask_on(scan), radii.data < expected_mm) > 0.995
