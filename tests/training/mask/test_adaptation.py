"""Adaptation to a brain of half the usual length, for a few steps. Its gains are measured in benchmarks/."""

import numpy as np
import pytest

import PREEMACS
from PREEMACS.cli.main import main
from PREEMACS.image.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.brain_mask import find_brain
from PREEMACS.preprocessing.pose import relative_length
from PREEMACS.scans.reading import read_scans
from PREEMACS.system.files import checksum, read_json
from PREEMACS.training.common.loop import Trainer
from PREEMACS.training.mask import adaptation

HALVED = np.diag([0.45, 0.45, 0.45, 1])


@pytest.fixture
def train(template, tmp_path, monkeypatch):
    monkeypatch.setattr(adaptation, "EPOCHS", 2)
    template.t1.padded(20).moved(HALVED).save(tmp_path / "scans/a.nii")
    folders = ["--out", f"{tmp_path}/model", "--work-dir", f"{tmp_path}/work"]
    return lambda: main(["train", "mask", f"{tmp_path}/scans", "--init", "shipped", "--steps", "2", *folders])


@pytest.mark.slow
def test_a_model_tuned_on_a_mask_resumes_and_is_used(train, template, dice, tmp_path, monkeypatch):
    truth, scan, model = template.mask.padded(20).moved(HALVED), tmp_path / "scans/a.nii", tmp_path / "model"
    truth.save(tmp_path / "scans/a_mask.nii")
    real_train, starts = Trainer.train, []

    def interrupted_once(self, batches, until):
        starts.append(self.steps)
        if len(starts) == 3:
            raise KeyboardInterrupt
        real_train(self, batches, until)

    monkeypatch.setattr(Trainer, "train", interrupted_once)
    assert (train(), model.exists(), train()) == (1, False, 0)
    assert starts == [0, 0, 1, 1, 1]
    recipe = read_json(model / "mask_recipe.json")
    assert recipe["Epoch"] == np.argmax(recipe["Dice"])
    (best,) = tmp_path.glob(f"work/*/epoch-{recipe['Epoch']}/mask_fine.npz")
    assert checksum(best) == checksum(model / "mask_fine.npz")

    command = ["mask", str(scan), "--out", f"{tmp_path}/found.nii"]
    assert (main(command), main([*command, "--mask-model", str(model)])) == (2, 0)
    assert dice(Volume.load(tmp_path / "found.nii").data > 0, truth.data) > 0.95


@pytest.mark.slow
def test_a_model_teaches_itself_without_masks_and_serves_module_1(train, template, tmp_path):
    model, out = tmp_path / "model", tmp_path / "out"
    template.t1.padded(20).save(tmp_path / "full.nii")
    truth = find_brain(read_scans([tmp_path / "full.nii"])[0], template).mask.moved(HALVED)
    assert train() == 0
    assert MaskModel.read(model).brain_scale == pytest.approx(relative_length(truth, template), abs=0.01)
    assert checksum(model / "mask_fine.npz") != checksum(MaskModel().folder / "mask_fine.npz")
    result = PREEMACS.preprocess(tmp_path / "scans/a.nii", subject="a", out=out, mask_model=model)
    mask = Volume.load(result.mask)
    assert mask.data.sum() * mask.voxel_mm3 == pytest.approx(truth.data.sum() * truth.voxel_mm3, rel=0.06)
    with pytest.raises(PREEMACS.InputError, match="sub-a was not drawn by"):
        PREEMACS.assess_quality(out, mask_model=MaskModel().folder)
