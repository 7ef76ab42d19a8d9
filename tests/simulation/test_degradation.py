import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.simulation.artefacts import with_larger_voxels
from PREEMACS.simulation.degradation import ARTEFACTS, CleanScan, as_t2w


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


def test_a_t2w_loses_its_contrast_and_keeps_its_order_of_tissues(scan, radii, rng):
    t2 = as_t2w(scan, rng)
    white, grey = radii.data < 6, abs(radii.data - 8.5) < 0.5
    clean = CleanScan(t2, np.median(t2.data[grey]), np.median(t2.data[white]))
    weak = np.mean([clean.degraded({"weak_contrast": 0.5}, rng).data for _ in range(20)], axis=0)
    assert clean.white < 0.93 * clean.grey and not t2.data[radii.data > 11].any()
    assert 1 - weak[white].mean() / weak[grey].mean() == pytest.approx(
        (1 - clean.white / clean.grey) / 4, abs=0.03
    )


def test_an_operation_changes_a_part_of_the_brain_and_leaves_it_stripped(scan, radii, rng):
    changed = abs(scan.operated(radii.like(radii.data < 10), rng).image.data - scan.image.data) > 0.05
    assert 0 < changed[radii.data < 10].mean() < 1 and not changed[radii.data > 11].any()
