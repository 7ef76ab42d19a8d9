import shutil

import nibabel as nb
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.edits.masks import EditableMask, apply_edits, check_for_unused_edits
from PREEMACS.execution.stage import Stage
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.masks import read_mask
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import write_json
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import STAGES


@pytest.fixture
def animal(tmp_path):
    return OutputPaths.named(tmp_path, "a")


@pytest.fixture
def write_head(radii):
    def write(paths, to_output=None):
        radii.save(paths.path("t1"))
        matrix = np.eye(4) if to_output is None else to_output
        write_json(paths.path("sidecar"), {"T2wRuns": [], "InputToOutput": matrix.tolist()})

    return write


def test_a_mask_saved_in_another_storage_order_is_not_mirrored(animal, radii, write_head):
    write_head(animal)
    mask = (radii.data < 9) & (radii.points_mm()[..., 0] < 2)
    nb.save(nb.Nifti1Image(mask.astype("i2"), radii.affine).slicer[::-1], animal.path("mask"))
    assert np.array_equal(load_head(animal).mask, mask)


def test_a_mask_from_another_space_is_refused(animal, radii, write_head):
    write_head(animal)
    radii.like(radii.data < 9).moved(nb.affines.from_matvec(np.eye(3), [20, 0, 0])).save(animal.path("mask"))
    with pytest.raises(InputError, match="does not overlay"):
        load_head(animal)


@pytest.fixture
def write_mask(animal, radii, write_head, job_with, carried_out):
    """Runs a stand-in for Module 1, whose mask is a ball of the given radius."""

    def run(radius_mm, to_output=None, **options):
        def make(_, draft):
            write_head(draft, to_output)
            radii.like(radii.data < radius_mm).save(draft.automatic("mask"))

        stage = Stage("preprocess", "", make, lambda _: [], settings=lambda _: {"Radius": radius_mm})
        carried_out(job_with(animal, stage, sessions=(animal,), **options))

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
    apply_edits(animal)
    assert np.array_equal(load_head(animal).mask, radii.data < 8)


def test_corrections_made_in_place_are_all_kept(animal, radii, write_mask):
    write_mask(9)
    for radius_mm in (5, 6):
        radii.like(radii.data < radius_mm).save(animal.path("mask"))
        write_mask(radius_mm + 2)
        assert np.array_equal(load_head(animal).mask, radii.data < radius_mm)
    (earlier,) = animal.out.glob("set_aside/*/sub-a/edits/*")
    assert np.array_equal(Volume.load(earlier).data, radii.data < 5)


def test_a_cut_mask_is_no_correction(animal, radii, write_mask):
    write_mask(9)
    whole = animal.path("mask").read_bytes()
    animal.path("mask").write_bytes(whole[:-40])
    apply_edits(animal)
    assert animal.path("mask").read_bytes() == whole and not animal.edits.exists()


def test_a_mask_whose_record_is_lost_is_kept_before_it_is_replaced(animal, radii, write_mask):
    radii.like(radii.data < 5).save(animal.path("mask"))
    write_mask(9)
    (earlier,) = animal.out.glob("set_aside/*/sub-a/anat/*")
    assert np.array_equal(Volume.load(earlier).data, radii.data < 5)


def test_saving_a_mask_unchanged_is_no_edit(animal, radii, write_mask):
    write_mask(9)
    radii.like((radii.data < 9).astype("f4")).save(animal.path("mask"))
    write_mask(8)
    assert not animal.edits.exists()


def test_two_different_corrections_are_refused_and_both_stay(animal, radii, write_mask):
    write_mask(9)
    places = {5: animal.path("mask"), 6: animal.edits / animal.path("mask").name}
    for radius_mm, path in places.items():
        radii.like(radii.data < radius_mm).save(path)
    with pytest.raises(InputError, match="both changed"):
        write_mask(8)
    assert all(np.array_equal(Volume.load(path).data, radii.data < mm) for mm, path in places.items())
    places[5].unlink()
    apply_edits(animal)
    assert np.array_equal(load_head(animal).mask, radii.data < 6)


def test_a_blank_correction_displaces_nothing(animal, radii, write_mask):
    write_mask(9)
    radii.like(radii.data < 0).save(animal.path("mask"))
    with pytest.raises(InputError, match=r"is blank.*delete it"):
        apply_edits(animal)
    animal.path("mask").unlink()
    apply_edits(animal)
    assert np.array_equal(load_head(animal).mask, radii.data < 9)


def test_an_edit_remembers_the_mask_that_it_was_drawn_on(animal, radii, write_mask):
    def draw(radius_mm):
        radii.like((radii.data < radius_mm) & (radii.data > 2)).save(animal.edits / animal.path("mask").name)
        apply_edits(animal)

    drawn_on = EditableMask(animal, "mask").drawn_on
    write_mask(9)
    draw(9)
    write_mask(8)
    assert np.array_equal(Volume.load(drawn_on).data, radii.data < 9)
    draw(8)
    assert np.array_equal(Volume.load(drawn_on).data, radii.data < 8)


def test_an_edit_is_mirrored_with_its_scan_and_the_one_from_before_is_then_refused(animal, radii, write_mask):
    write_mask(9)
    radii.like(drawn := (radii.data < 8) & (radii.points_mm()[..., 0] < 5)).save(animal.path("mask"))
    write_mask(10, np.diag([-1, 1, 1, 1]))
    assert np.array_equal(load_head(animal).mask, drawn[::-1])
    assert np.array_equal(Volume.load(EditableMask(animal, "mask").drawn_on).data > 0, radii.data < 9)
    shutil.copytree(*animal.out.glob("set_aside/*/sub-a/edits"), animal.edits, dirs_exist_ok=True)
    with pytest.raises(InputError, match="drawn before the scan was turned, mirrored"):
        apply_edits(animal)


def test_freesurfers_mark_for_an_erased_voxel_is_outside(radii, tmp_path):
    values = np.array([110, 1, 0], "u1")[np.digitize(radii.data, [5, 7])]
    nb.save(nb.MGHImage(values, radii.affine), tmp_path / "wm.mgz")
    assert np.array_equal(read_mask(tmp_path / "wm.mgz", radii), radii.data < 5)


def test_a_white_edit_is_an_input_of_the_surfaces_alone(animal, radii):
    radii.save(edit := animal.edits / animal.path("white_mask").name)
    assert [name for name, stage in STAGES.items() if edit in stage.reads(PipelineJob(animal))] == ["cortex"]


def test_misplaced_edits_and_two_of_a_kind_are_refused(animal, radii, caplog):
    for path in (animal.path("mask"), dilated := animal.anat / "sub-a_desc-brain_mask_dil.nii.gz"):
        radii.save(path)
    for stray in (animal.edits / "wm.nii.gz", animal.anat / "sub-a_desc-brain_mask.nii"):
        radii.save(stray)
        with pytest.raises(InputError, match=f"{stray.name} is not used"):
            check_for_unused_edits(animal)
        stray.unlink()
    check_for_unused_edits(animal)
    assert f"{dilated} is not used" in caplog.text
    for extension in (".nii", ".nii.gz"):
        radii.save(animal.edits / f"sub-a_desc-white_mask{extension}")
    with pytest.raises(InputError, match="move one of them away"):
        animal.edit("white_mask")
