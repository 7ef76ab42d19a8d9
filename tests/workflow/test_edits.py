import os

import nibabel as nb
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.io.files import write_json
from PREEMACS.io.layout import Animal
from PREEMACS.io.volume import Volume
from PREEMACS.workflow.edits import collect_edits
from PREEMACS.workflow.stage import Job, Stage
from PREEMACS.workflow.stages import STAGES
from PREEMACS.workflow.volume_steps import load_head


@pytest.fixture
def animal(tmp_path, radii):
    animal = Animal.named(tmp_path, "a")
    radii.save(animal.path("t1"))
    write_json(animal.path("sidecar"), {"T2wRuns": []})
    return animal


def test_a_mask_saved_in_another_storage_order_is_not_mirrored(animal, radii):
    mask = (radii.data < 9) & (radii.points_mm()[..., 0] < 2)
    nb.save(nb.Nifti1Image(mask.astype("i2"), radii.affine).slicer[::-1], animal.path("mask"))
    assert np.array_equal(load_head(animal).mask, mask)


def test_a_mask_from_another_space_is_refused(animal, radii):
    radii.like(radii.data < 9).moved(nb.affines.from_matvec(np.eye(3), [20, 0, 0])).save(animal.path("mask"))
    with pytest.raises(InputError, match="does not overlay"):
        load_head(animal)


@pytest.fixture
def write_mask(animal, radii, tmp_path):
    """Runs a stand-in for Module 1, whose mask is a ball of the given radius."""

    def run(radius_mm):
        collect_edits(animal)
        (tmp_path / "scan").write_text(str(radius_mm))
        stage = Stage(
            "preprocess",
            "",
            lambda _, draft: radii.like(radii.data < radius_mm).save(draft.path("mask")),
            lambda _: {"scan": tmp_path / "scan"},
        )
        stage.bring_up_to_date(Job(animal), [], tmp_path)

    return run


def test_an_untouched_mask_is_no_edit(animal, radii, write_mask):
    write_mask(9)
    write_mask(8)
    assert not animal.edits.exists()
    assert np.array_equal(load_head(animal).mask, radii.data < 8)


@pytest.mark.parametrize("extension", [".nii.gz", ".nii", ".mgz"])
def test_an_edit_wins_until_it_is_taken_away(animal, radii, write_mask, extension):
    write_mask(9)
    animal.edits.mkdir()
    edit = animal.edits / f"sub-a_desc-brain_mask{extension}"
    nb.save(nb.Nifti1Image(255 * (radii.data < 5).astype("f4"), radii.affine), edit)
    write_mask(8)
    assert np.array_equal(load_head(animal).mask, radii.data < 5)
    edit.unlink()
    assert np.array_equal(load_head(animal).mask, radii.data < 8)


def test_corrections_made_in_place_are_all_kept(animal, radii, write_mask):
    write_mask(9)
    for radius_mm in (5, 6):
        radii.like(radii.data < radius_mm).save(animal.path("mask"))
        write_mask(radius_mm + 2)
        assert np.array_equal(load_head(animal).mask, radii.data < radius_mm)
    (earlier,) = (animal.edits / "earlier").iterdir()
    assert np.array_equal(Volume.load(earlier).data, radii.data < 5)


def test_a_correction_in_a_folder_of_version_0_1_is_kept(animal, radii, write_mask):
    record = animal.log / "preprocess.json"
    write_json(
        record, {"Version": "0.1.0", "Inputs": {}, "Outputs": ["sub-a/anat/" + animal.path("mask").name]}
    )
    os.utime(record, (0, 0))
    radii.like(radii.data < 5).save(animal.path("mask"))
    write_mask(9)
    assert np.array_equal(load_head(animal).mask, radii.data < 5)


def test_each_edit_redoes_only_the_stages_after_it(animal, radii):
    def readers(key):
        radii.save(animal.edits / animal.path(key).name)
        return [
            name for name, stage in STAGES.items() if animal.edit(key) in stage.reads(Job(animal)).values()
        ]

    assert readers("white_mask") == ["cortex"]
    assert readers("mask")[0] == "register"


def test_a_misnamed_edit_is_pointed_out_and_two_of_a_kind_are_refused(animal, radii, caplog):
    radii.save(animal.edits / "wm.nii.gz")
    collect_edits(animal)
    assert "wm.nii.gz is not used" in caplog.text
    for extension in (".nii", ".nii.gz"):
        radii.save(animal.edits / f"sub-a_desc-white_mask{extension}")
    with pytest.raises(InputError, match="move one of them away"):
        collect_edits(animal)
