import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.simulation.artefacts import with_larger_voxels
from PREEMACS.simulation.degradation import ARTEFACTS, CleanScan
from PREEMACS.training.gate.table import KINDS, error_slopes, severities


@pytest.fixture
def scan(radii):
    image = ndimage.gaussian_filter(np.array([1, 0.6, 0], "f4")[np.digitize(radii.data, [7, 10])], 0.6)
    return CleanScan(radii.like(image * (radii.data < 11)), grey=0.6, white=1.0)


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_an_artefact_grows_with_its_severity_and_leaves_a_stripped_brain_stripped(scan, radii, artefact):
    def harm(severity):
        made = [scan.degraded({artefact: severity}, np.random.default_rng(seed)) for seed in range(3)]
        images = np.array([image.resampled(radii).data for image in made])
        assert not images[:, radii.data > 18].any()
        return abs(images - scan.image.data)[:, radii.data < 11].mean()

    assert harm(0.8) > 1.2 * harm(0.2)


def test_larger_voxels_leave_the_brain_where_it_is(radii):
    blob = radii.like(np.exp(-(radii.data**2) / 18))
    coarse = with_larger_voxels(blob, np.array([0.5, 1.0, 2.0]))
    assert coarse.spacing_mm == pytest.approx([0.5, 1, 2], rel=0.03)
    assert coarse.data == pytest.approx(np.exp(-(coarse.points_mm() ** 2).sum(-1) / 18), abs=0.01)


def test_severities_come_to_fill_each_verdict_whatever_the_artefacts_cost():
    true_slopes, outcomes = dict(zip(ARTEFACTS, np.geomspace(0.6, 5, len(ARTEFACTS)), strict=True)), []
    for number in range(12 * len(KINDS)):
        drawn = severities(number, 0, error_slopes(outcomes))
        error_mm = np.linalg.norm([0.04, *(true_slopes[name] * value for name, value in drawn.items())])
        outcomes.append({"severities": drawn, "error_mm": error_mm})
    shares = np.histogram([outcome["error_mm"] for outcome in outcomes], [0, 0.15, 0.3, 9])[0] / len(outcomes)
    assert shares.min() > 0.22
