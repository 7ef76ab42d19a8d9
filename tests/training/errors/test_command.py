import pytest

from PREEMACS.surface.error_model import ErrorModel
from PREEMACS.system.files import read_json


@pytest.mark.slow
def test_one_brain_and_its_rescan_calibrate_every_sign_of_error(train, tmp_path):
    assert train("errors") == 0
    model = ErrorModel(**read_json(tmp_path / "out/errors.json"))
    assert model.weights.keys() == ErrorModel.shipped().weights.keys()
    assert 0.3 < model.weights["white_doubt"] + model.weights["pial_doubt"] < 10
    assert 0.05 < model.local_share < 1.5
