import numpy as np
import pytest

from PREEMACS.simulation.meninges import vessel_share
from PREEMACS.simulation.scanner import Protocol


def test_vessels_lie_on_the_pial_surface(radii):
    vessels = vessel_share(radii.data - 10, 0.3, 10, np.random.default_rng(0))
    assert np.average(radii.data, weights=vessels) == pytest.approx(10.24, abs=0.05)
    assert vessels[np.abs(radii.data - 10.24) > 0.6].max() == 0


@pytest.mark.parametrize("band", [1, 0.6])
@pytest.mark.parametrize("seed", range(4))
def test_a_scan_moves_anatomy_by_its_shift_alone(band, seed):
    places = np.moveaxis(np.indices((40, 40, 40)), 0, -1)
    ball = np.exp(-((places - 20) ** 2).sum(-1) / 18).astype("f4")
    protocol = Protocol(0, np.zeros(3), np.full(3, band), np.array([2, 0, -1.5]))
    scanned = protocol.scanned(ball, np.random.default_rng(seed))
    centre = np.average(places.reshape(-1, 3), 0, (scanned - 0.05).clip(0).ravel())
    assert centre == pytest.approx([22, 20, 18.5], abs=0.1)


def test_larger_voxels_lose_the_finest_stripes():
    stripes = np.broadcast_to(2 + np.cos(0.8 * np.pi * np.arange(40, dtype="f4")), (40, 40, 40))
    fine, coarse = (
        Protocol(0, np.zeros(3), np.full(3, band), np.zeros(3)).scanned(stripes, np.random.default_rng(0))
        for band in (1, 0.6)
    )
    assert np.diff(fine).std() > 10 * np.diff(coarse).std()
