import numpy as np
import pytest

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.system.files import checksum, read_json
from PREEMACS.training.boundaries import command, fit
from PREEMACS.training.common import reconstruction
from PREEMACS.training.common.sources import TrainingBrain

FIRST_RESULTS = {}


def once(function):
    def first_result(*arguments):
        if function not in FIRST_RESULTS:
            FIRST_RESULTS[function] = function(*arguments)
        return FIRST_RESULTS[function]

    return first_result


@pytest.fixture(autouse=True)
def tiny(monkeypatch):
    """Every round has the same brain and surfaces here, so the slow steps on them run only once."""
    slow = (TrainingBrain, "registered"), (reconstruction, "segment")
    for owner, name in (*slow, (command, "vary_shape"), (command.BoundaryNet, "opposite_views")):
        monkeypatch.setattr(owner, name, once(getattr(owner, name)))
    monkeypatch.setattr(command, "VARIATIONS", 1)
    monkeypatch.setattr(fit, "PAINTED", 1)


def largest_change(first, second):
    pairs = zip(load_arrays(first), load_arrays(second), strict=True)
    return max(np.abs(one - other).max() for one, other in pairs)


@pytest.mark.slow
def test_rounds_start_from_random_weights_and_each_learns_from_the_last(
    train, known_cortex, work_dir, tmp_path
):
    assert train("boundaries", "--rounds", 3, 2) == 0
    result = tmp_path / "out/boundaries.npz"
    (first,) = work_dir.glob("boundaries_seed-0/round_steps-3/boundaries.npz")
    assert known_cortex == [boundary_weights(), first]
    assert largest_change(first, boundary_weights()) > 0.1
    assert 0 < largest_change(first, result) < 0.01
    recipe = read_json(tmp_path / "out/boundaries_recipe.json")
    assert recipe["Command"] == "preemacs train boundaries DATA --out OUT --rounds 3 2 --seed 0"

    before = checksum(result)
    assert train("boundaries", "--rounds", 3, 2) == 0
    assert (checksum(result), len(known_cortex)) == (before, 2)


def test_steps_refine_the_installed_weights(train, known_cortex, tmp_path):
    assert train("boundaries", "--steps", 2) == 0
    assert known_cortex == [boundary_weights()]
    assert 0 < largest_change(tmp_path / "out/boundaries.npz", boundary_weights()) < 0.01
