import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.anatomy.structures import Structure
from PREEMACS.quality.glossary import GATE_METRICS, title
from PREEMACS.quality.metrics import bias_metrics, entropy_focus, measure_quality, smoothness_voxels

TISSUES = ("csf", "gm", "wm")
PUBLISHED = {
    *("cjv", "cnr", "efc", "wm2max", "inu_med", "inu_range", "snr_total", "snrd_total"),
    *(f"fwhm_{axis}" for axis in ("avg", "x", "y", "z")),
    *(f"{kind}_{tissue}" for kind in ("icvs", "rpve", "tpm_overlap", "snr", "snrd") for tissue in TISSUES),
    *(
        f"summary_{tissue}_{name}"
        for tissue in ("bg", *TISSUES)
        for name in ("k", "mad", "mean", "median", "n", "p05", "p95", "stdv")
    ),
}


@pytest.fixture
def measured(radii, template):
    """White matter, cortex, fluid, scalp and air."""

    def metrics(scale=1.0, stripped=False):
        shell, mask = np.digitize(radii.data, [6, 9, 11, 15]), radii.data < 11
        real, imaginary = np.random.default_rng(0).normal(0, 0.04, (2, *shell.shape))
        image = (
            scale
            * np.hypot(np.array([1, 0.6, 0.4, 0.5, 0])[shell] + real, imaginary)
            * (mask | (not stripped))
        )
        labels = np.array([Structure.WHITE, Structure.CORTEX, *[Structure.CSF] * 3])[shell]
        t1, posteriors = radii.like(image), radii.like(np.eye(len(Structure))[labels] * mask[..., None])
        anatomy = Anatomy(Brain(t1, None, mask), radii.like(radii.points_mm()), posteriors, template)
        return measure_quality(anatomy, t1, bias_metrics(np.linspace(1, 3, 101)))

    return metrics


def test_metrics_of_shells_with_known_levels_and_noise(measured):
    metrics = measured()
    assert len(PUBLISHED) == 59
    assert set(metrics) == PUBLISHED | {"mask_template_dice", *GATE_METRICS}
    assert len({title(name) for name in metrics}) == len(metrics) and "_" not in "".join(map(title, metrics))
    expected = {
        "snr_wm": 1 / 0.04,
        "snr_gm": 0.6 / 0.04,
        "snrd_wm": 1 / 0.04,
        "cjv": 0.08 / 0.4,
        "cnr": 0.4 / (0.04 * np.sqrt(4 - np.pi / 2)),
        "summary_gm_median": 600,
        "summary_bg_mean": 40 * np.sqrt(np.pi / 2),
        "icvs_wm": (6 / 11) ** 3,
        "inu_range": 0.9,
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=0.04)


def test_the_scanner_scale_does_not_matter(measured):
    scaled, plain = (np.array(list(measured(scale).values()), float) for scale in (512.0, 1.0))
    assert scaled == pytest.approx(plain, rel=1e-4, nan_ok=True)


def test_metrics_that_cannot_be_computed_are_unavailable(radii, template):
    """The image is flat, it is all labelled white, and it lies outside the template."""
    t1, mask = radii.like(np.ones_like(radii.data)), radii.data < 9
    posteriors = radii.like(np.eye(len(Structure))[Structure.WHITE] * mask[..., None])
    anatomy = Anatomy(Brain(t1, None, mask), radii.like(radii.points_mm() + 500), posteriors, template)
    metrics = measure_quality(anatomy, t1, {})
    assert metrics["icvs_wm"] == 1
    assert {metrics[name] for name in ("cjv", "snr_gm", *GATE_METRICS)} == {None}


def test_a_stripped_scan_has_no_air_metrics(measured):
    missing = {name for name, value in measured(stripped=True).items() if value is None}
    assert missing - set(GATE_METRICS) == {
        name for name in PUBLISHED if name.startswith(("snrd", "summary_bg"))
    }


def test_smoothness_recovers_a_known_blur():
    sigmas = np.array([1.0, 1.5, 2.0])
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64, 64)), sigmas, mode="wrap")
    assert smoothness_voxels(noise, np.ones(noise.shape, bool)) == pytest.approx(2.355 * sigmas, rel=0.05)


def test_entropy_focus_runs_from_one_voxel_to_all():
    assert entropy_focus(np.ones(100)) == pytest.approx(1)
    assert entropy_focus(np.eye(100)[0]) == pytest.approx(0, abs=1e-9)
