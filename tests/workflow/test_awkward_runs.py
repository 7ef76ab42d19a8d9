"""Awkward scans through Modules 1 and 2."""

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

import PREEMACS
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.preprocessing.header_fixes import MIRROR, SPHINX
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.artefacts import with_motion, with_rician_noise, with_thick_slices
from PREEMACS.system.files import checksum, read_json

pytestmark = pytest.mark.slow
AIR_METRICS = {"snrd_total", "summary_bg_mean"}


@pytest.fixture
def head(inb, inb_scans):
    from heads import Head

    return Head(read_scans(inb_scans[:1])[0].volume, read_mask(inb.path("original_mask")))


@pytest.fixture
def preprocessed(tmp_path):
    def run(*t1, t2=None, **options):
        for number, volume in enumerate(t1, 1):
            volume.save(tmp_path / "t1" / f"run-{number}.nii")
        PREEMACS.preprocess(tmp_path / "t1", t2, subject="a", out=tmp_path / "out", replace=True, **options)
        return OutputPaths.named(tmp_path / "out", "a")

    return run


def read_mask(path):
    mask = Volume.load(path)
    return mask.like(mask.data > 0)


def unavailable(animal):
    (quality,) = PREEMACS.assess_quality(animal.out)
    return {name for name, value in quality.metrics.items() if value is None}


def test_runs_on_other_grids_are_averaged_without_the_ruined_one_or_a_foreign_t2w(head, preprocessed, data):
    rng, clean = np.random.default_rng(0), head.image
    shifted = clean.moved(from_matvec(Rotation.from_euler("x", 8, degrees=True).as_matrix(), [3, -2, 5]))
    second = shifted.resampled(Volume.box(shifted.corners_mm(), 0.6), order=3)
    second = second.like(with_rician_noise(second.data, 0.03 * head.level, rng).astype("f4"))
    ruined = clean.like(with_motion(clean.data, 5, rng).astype("f4"))
    animal = preprocessed(clean, second, ruined, t2=data / "eval/phantom/T2w.nii.gz")
    sidecar = read_json(animal.path("sidecar"))
    assert (sidecar["T1wRuns"], sidecar["T2wRuns"]) == (["run-1.nii", "run-2.nii"], [])
    for words in ("run-3.nii is much less clear", "T2w.nii.gz could not be aligned", "T1w is used alone"):
        assert words in animal.report.read_text()


def test_a_mirrored_sphinx_header_is_corrected_and_reported(head, preprocessed, dice):
    wrong = SPHINX @ MIRROR
    clean = read_mask(preprocessed(head.image).path("original_mask"))
    animal = preprocessed(head.image.moved(wrong), sphinx=True, flip_lr=True)
    sidecar, marked = read_json(animal.path("sidecar")), head.mask.points_mm(head.mask.data)[::1000]
    assert (sidecar["HeaderOrientation"], sidecar["Orientation"]) == ("RSA", "RAS")
    assert np.allclose(apply_affine(sidecar["InputToOutput"] @ wrong, marked), marked)
    assert "mirrored" in animal.report.read_text()
    original = nb.load(animal.path("original_mask"))
    assert np.allclose(original.affine, wrong @ head.image.affine, atol=1e-4)
    assert dice(original.get_fdata() > 0, clean.data) >= 0.99


def test_a_strong_bias_field_is_taken_out(head, preprocessed):
    from heads import surface_coil

    reference = Volume.load(preprocessed(head.image).path("t1")).resampled(head.image).smoothed(2)
    animal = preprocessed(surface_coil(head, np.random.default_rng(0)).image)
    corrected = Volume.load(animal.path("t1")).resampled(head.image).smoothed(2)
    low, high = np.percentile((corrected.data / reference.data.clip(1e-6))[head.mask.data], [2, 98])
    assert high / low < 1.1


def test_mp2rage_has_no_air_metrics(head, preprocessed):
    from heads import mp2rage

    assert unavailable(preprocessed(mp2rage(head, np.random.default_rng(0)).image)) >= AIR_METRICS


def test_a_stripped_brain_on_a_grey_background_has_no_air_metrics(data, preprocessed):
    brain = read_scans([data / "eval/mebrains/T1w_brain.nii.gz"])[0].volume
    animal = preprocessed(brain.like(np.where(brain.data > 0, brain.data, 0.1 * brain.data.max())))
    assert read_json(animal.path("sidecar"))["SkullStripped"]
    assert unavailable(animal) >= AIR_METRICS


@pytest.mark.parametrize("kind", ["1 mm", "thick slices", "infant"])
def test_a_poor_scan_gets_a_verdict_with_reasons_and_is_left_unchanged(head, data, tmp_path, kind):
    path = data / "eval/danny/T1w.nii.gz" if kind == "1 mm" else tmp_path / "scan.nii"
    if kind == "thick slices":
        head.image.like(with_thick_slices(head.image.data, 2, 5).astype("f4")).save(path)
    if kind == "infant":
        weak = head.level * (head.image.data / head.level) ** np.where(head.inside, 0.15, 1)
        weak = with_rician_noise(weak, 0.06 * head.level, np.random.default_rng(0))
        head.showing(weak).image.moved(np.diag([0.85, 0.85, 0.85, 1])).save(path)
    before = checksum(path)
    PREEMACS.preprocess(path, subject="a", out=tmp_path / "out")
    (quality,) = PREEMACS.assess_quality(tmp_path / "out")
    assert quality.verdict in ("medium", "large") and quality.reasons
    assert checksum(path) == before
