import numpy as np
import pytest

from PREEMACS.preprocessing.tracks import Track, track_mask

START, END = np.array([3, 2, 14.0]), np.array([-1, -1, -5.0])


@pytest.fixture
def found(radii, rng):
    """Searches a ball of white matter with a cortex, in which some voxels have another level."""

    def search(where, level, is_t2=False):
        brain, white = radii.data < 13.5, radii.data < 10
        image = np.where(where, level, np.where(white, 0.7 if is_t2 else 1.4, 1)) * brain
        noisy = radii.like(image).smoothed(0.3).data + rng.normal(0, 0.05, brain.shape) * brain
        return track_mask(radii.like(noisy.astype("f4")), brain, is_t2)

    return search


def line_mm(radii, start=START):
    return Track(np.array([start, END]), 0, 0).distance_mm(radii.points_mm())


@pytest.mark.parametrize(("level", "is_t2"), [(0.35, False), (2.0, True), (0.05, True)])
def test_a_track_is_outlined_from_end_to_end(found, radii, level, is_t2):
    mask = found(line_mm(radii) < 0.7, level, is_t2)
    assert mask[(line_mm(radii) < 0.5) & (radii.data < 13)].mean() > 0.9
    assert line_mm(radii)[mask].max() < 2


def test_a_tube_that_does_not_reach_the_surface_is_a_ventricle(found, radii):
    assert not found(line_mm(radii, start=[1.6, 1, 7.5]) < 0.7, 0.35).any()


def test_a_slit_is_a_sulcus(found, radii):
    x, _, z = np.moveaxis(radii.points_mm(), -1, 0)
    assert not found((abs(x) < 0.6) & (z > 0), 0.35).any()


def test_an_intact_brain_has_none(found, template):
    assert not found(False, 0).any()
    assert not track_mask(template.t1, template.mask.data, False).any()
