import numpy as np

from PREEMACS.networks.damage_net import CHANNELS, damage_logits, trained_damage_net
from PREEMACS.system.files import read_json
from PREEMACS.training.damage import command


def test_a_few_steps_give_weights_that_load(train, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "NEW", 1)
    assert train("damage", "--steps", 2) == 0
    logits = damage_logits(
        trained_damage_net(tmp_path / "out/damage.npz"), np.ones((9, 12, 7, CHANNELS), "f4")
    )
    assert logits.shape == (9, 12, 7, 2) and np.isfinite(logits).all()
    assert read_json(tmp_path / "out/damage_recipe.json")["Command"].endswith("OUT --steps 2 --seed 0")
