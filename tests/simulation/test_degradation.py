import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.simulation.artefacts import with_larger_voxels
from PREEMACS.simulation.degradation import ARTEFACTS, CleanScan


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
