import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.networks.arrays import save_arrays
from PREEMACS.networks.mask_model import DESCRIPTION, MaskModel
from PREEMACS.networks.scales import COARSE, FINE
from PREEMACS.system.files import write_json

GOOD = {"Format": 1, "Architecture": "hcnet", "BrainScale": 0.5, "MinLikeness": 0.2}


@pytest.fixture
def folder(tmp_path):
    """Weights without a description, as version 0.2 wrote them."""
    for scale in (COARSE, FINE):
        shutil.copy(scale.weights(MaskModel().folder), tmp_path)
    return tmp_path


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_folder_of_version_0_2_is_a_macaque_model(folder):
    assert MaskModel.read(folder) == MaskModel.read(FINE.weights(folder)) == MaskModel(folder, "unet3d", 1.0)


def test_a_description_is_read(folder):
    write_json(folder / DESCRIPTION, GOOD)
    assert MaskModel.read(folder) == MaskModel(folder, "hcnet", 0.5, 0.2)


@pytest.mark.parametrize("inside_an_archive", [False, True])
def test_a_pickle_is_refused_and_not_run(folder, inside_an_archive):
    payload = Touch(folder / "ran")
    if inside_an_archive:
        np.savez(FINE.weights(folder), np.array([payload]))
    else:
        FINE.weights(folder).write_bytes(pickle.dumps(payload))
    with pytest.raises(InputError, match=r"mask_fine\.npz cannot be read as arrays"):
        MaskModel.read(folder)
    assert not payload.path.exists()
    pickle.loads(pickle.dumps(payload))
    assert payload.path.exists()


@pytest.mark.parametrize("kept_bytes", [0, 100_000])
def test_a_file_that_was_cut_short_is_named(folder, kept_bytes):
    COARSE.weights(folder).write_bytes(COARSE.weights(folder).read_bytes()[:kept_bytes])
    with pytest.raises(InputError, match=r"mask_coarse\.npz cannot be read"):
        MaskModel.read(folder)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        (GOOD | {"Format": 2}, "newer release"),
        (GOOD | {"Architecture": "os.system"}, "does not describe"),
        (GOOD | {"BrainScale": 0}, "does not describe"),
        (GOOD | {"BrainScale": "1"}, "does not describe"),
        ({}, "does not describe"),
        ([], "does not describe"),
    ],
)
def test_a_bad_description_is_refused(folder, description, message):
    write_json(folder / DESCRIPTION, description)
    with pytest.raises(InputError, match=message):
        MaskModel.read(folder)


def test_the_weights_of_another_network_are_refused(folder):
    save_arrays(FINE.weights(folder), [np.ones(3)])
    with pytest.raises(InputError, match="another network's weights"):
        MaskModel.read(folder).network(FINE)


def test_a_folder_without_weights_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no mask_coarse\.npz"):
        MaskModel.read(tmp_path)
