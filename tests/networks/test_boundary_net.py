import numpy as np
import pytest

from PREEMACS.networks.boundary_net import CHANNELS, DISTANCES_MM, trained_boundary_net
from PREEMACS.networks.scales import gate_weights


def test_weights_of_the_first_release_give_the_distances_that_they_did():
    channels = np.random.default_rng(0).normal(size=(1, 16, 16, 16, CHANNELS)).astype("f4")
    outputs = trained_boundary_net(gate_weights())(channels).numpy()
    assert outputs[0, 5, 5, 5, DISTANCES_MM] == pytest.approx([2.06172, 2.19898], abs=1e-3)
