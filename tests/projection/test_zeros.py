import pytest

from PREEMACS.mesh.neighbours import Neighbours
from PREEMACS.projection.zeros import Edge, edge_of


@pytest.mark.parametrize("effect", [0, 2, 4])
def test_a_statistic_that_is_only_noise_at_its_rim_is_still_masked(radii, rng, effect):
    noise = radii.like(rng.normal(size=radii.shape).astype("f4")).smoothed(0.5).data
    values = (noise / noise.std() + effect * (radii.data < 10)) * (radii.data < 12)
    assert edge_of(Neighbours.in_volume(abs(values))) == Edge.MASK


def test_a_probability_fades(radii):
    percent = (100 * radii.like((radii.data < 9).astype("f4")).smoothed(1).data).round()
    assert edge_of(Neighbours.in_volume(percent)) == Edge.FADES
