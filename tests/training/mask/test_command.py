import numpy as np

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import keras
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import COARSE, FINE
from PREEMACS.system.files import checksum, read_json
from PREEMACS.training.common.sources import NMT, Nmt


def test_both_networks_learn_from_synthetic_heads_and_open_as_a_model(train, brains, tmp_path):
    assert train("mask", "--steps", 2, "--seed", 3) == 0
    model = MaskModel.read(tmp_path / "out")
    for scale in (COARSE, FINE):
        keras.utils.set_random_seed(3)
        start, end = (
            model.untrained(scale).model.get_weights()[0],
            load_arrays(scale.weights(model.folder))[0],
        )
        assert 5e-4 < np.abs(end - start).max() < 0.02  # two steps from this seed's random weights
    recipe = read_json(model.folder / "mask_recipe.json")
    assert recipe["Command"] == "preemacs train mask DATA --out OUT --architecture unet3d --steps 2 --seed 3"
    assert [one["T1wSHA256"] for one in recipe["Inputs"]] == [checksum(Nmt(brains / NMT).path("{}.nii.gz"))]
