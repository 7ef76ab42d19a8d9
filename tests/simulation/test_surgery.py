import numpy as np
import pytest

from PREEMACS.simulation.surgery import KINDS, Operation, Site


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_labelled_is_brain_that_the_scan_shows_changed(radii, kind):
    site = Site(radii.points_mm(), radii.data - 11, (radii.data > 9).astype("f4"), 0.5)
    damaged, changed = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        operation = Operation.random(site, rng, kind)
        damaged.append(operation.damaged > 0.5)
        changed.append(abs(operation.applied(np.ones(radii.shape), 0.3, False, rng) - 1))
    damaged, changed = np.array(damaged), np.array(changed)
    assert damaged.any() and not damaged[:, radii.data > 11].any()
    assert np.median(changed[damaged]) > 0.4 and np.median(changed[~damaged & (radii.data < 11)]) < 0.1
