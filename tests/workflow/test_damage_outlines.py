"""Lesion masks and edits of the damage file, through the damage stage alone."""

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError
from PREEMACS.edits.masks import apply_edits
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Written, updating
from PREEMACS.outputs.source import Source
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages import damage
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import read_json, write_json
from PREEMACS.workflow.job import PipelineJob, with_lesion_mask

QUARTER_TURN = from_matvec(np.array([[0, -1.0, 0], [1, 0, 0], [0, 0, 1]]))


@pytest.fixture
def animal(tmp_path, radii, as_if_written):
    """A ball for a brain, whose header Module 1 has turned."""
    animal = OutputPaths.named(tmp_path / "out", "a")
    radii.like(radii.data + 1).save(animal.path("t1"))
    radii.like(radii.data < 11).save(animal.automatic("mask"))
    radii.like(radii.data < 11).padded(3).moved(np.linalg.inv(QUARTER_TURN)).save(
        animal.path("original_mask")
    )
    write_json(animal.path("sidecar"), {"T2wRuns": [], "InputToOutput": QUARTER_TURN.tolist()})
    as_if_written(animal, *animal.anat.iterdir(), animal.automatic("mask"))
    with updating(animal) as record:
        scans = {"T1w": [animal.path("t1")], "T2w": [], "mask": []}
        record.stages["preprocess"].settings = Source.given(scans, Corrections(), (), animal.out).settings
    apply_edits(animal)
    return animal


@pytest.fixture
def spot(radii):
    return lambda *centre_mm: np.linalg.norm(radii.points_mm() - centre_mm, axis=-1) < 2.9


@pytest.fixture
def run(animal, job_with, carried_out, spot, monkeypatch):
    """Runs the stage, whose search finds a void at the top, and returns the labels that later ones read."""
    monkeypatch.setattr(damage, "can_be_searched", lambda _: True)
    monkeypatch.setattr(damage, "find_damage", lambda _: 2 * spot(0, 0, 9).astype("u1"))

    def labels(lesion_mask=None, **options):
        (job,) = with_lesion_mask([job_with(animal, damage.STAGE, **options)], lesion_mask)
        carried_out(job)
        return load_head(animal).damage

    return labels


@pytest.fixture
def drawn(radii, tmp_path):
    """Saves labels as they would be drawn on the raw scan, which is wider than the working grid."""

    def save(labels, name="lesion.nii.gz"):
        radii.like(labels.astype("f4")).padded(3).moved(np.linalg.inv(QUARTER_TURN)).save(tmp_path / name)
        return tmp_path / name

    return save


def test_found_damage_is_described_and_warned_of(animal, run, spot):
    assert np.array_equal(run(), 2 * spot(0, 0, 9))
    (place,) = read_json(animal.path("damage_sidecar"))["Places"]
    assert place == {"RemovedMM3": 0, "HiddenMM3": pytest.approx(102, rel=0.05), "CentreMM": [0, 0, 9]}
    assert "hidden by a signal void" in animal.warnings[0] and "removed" not in animal.warnings[0]


def test_a_lesion_mask_follows_the_header_and_lasts_until_its_copy_is_deleted(animal, run, drawn, spot):
    path = drawn(2 * spot(8, 0, 0))
    assert np.array_equal(run(path), spot(8, 0, 0))
    path.unlink()
    assert np.array_equal(run(), spot(8, 0, 0)) and "your lesion mask" in animal.warnings[0]
    animal.lesion_mask.unlink()
    assert np.array_equal(run(), 2 * spot(0, 0, 9))


def test_one_drawn_on_the_preprocessed_scan_is_not_turned_again(animal, run, radii, spot, tmp_path):
    image = nb.Nifti1Image(spot(8, 0, 0).astype("u1"), radii.affine)
    nb.save(image.slicer[::-1], tmp_path / "lesion.nii")
    assert np.array_equal(run(tmp_path / "lesion.nii"), spot(8, 0, 0))
    for path in (animal.path("t1"), animal.automatic("mask")):  # as when Module 1 is redone with another mask
        Volume.load(path).padded().save(path)
    with updating(animal) as record:
        for path in (animal.path("t1"), animal.automatic("mask")):
            record.stages["preprocess"].outputs[animal.key(path)] = Written.of(path)
    assert np.array_equal(run(), np.pad(spot(8, 0, 0), 1))
    assert np.array_equal(run(tmp_path / "lesion.nii"), np.pad(spot(8, 0, 0), 1))


@pytest.mark.parametrize("row", range(24, 28))
def test_a_track_on_the_preprocessed_scan_outlives_the_raw_scans_larger_voxels(animal, run, radii, row):
    raw = Volume.load(animal.path("original_mask"))
    raw.resampled(raw.empty_grid(0.8), order=0).save(animal.path("original_mask"))
    (track := np.zeros(radii.shape, "u1"))[row, row, 20:50] = 1
    radii.like(track).save(path := animal.out / "track.nii")
    assert np.array_equal(run(path), track)


@pytest.mark.parametrize("height", [1, 100, 255])
def test_a_small_soft_outline_keeps_its_size(run, drawn, radii, spot, height):
    soft = height * radii.like(spot(8, 0, 0)).smoothed(0.5).data
    assert run(drawn(soft if height == 1 else soft.round())).sum() == pytest.approx(
        spot(8, 0, 0).sum(), rel=0.15
    )


def test_one_that_touches_no_brain_is_refused(run, drawn, spot):
    with pytest.raises(InputError, match="touches no brain"):
        run(drawn(spot(12, 12, 12)))


def test_an_edit_of_the_kind_alone_is_kept(animal, run, radii, spot):
    run()
    radii.like(spot(0, 0, 9)).save(animal.path("damage"))
    assert np.array_equal(run(), spot(0, 0, 9)) and animal.edit("damage")


def test_an_edit_that_was_saved_with_a_scale_factor_keeps_both_kinds(animal, run, spot):
    run()
    image, labels = nb.load(animal.path("damage")), spot(8, 0, 0) + 2.0 * spot(0, 0, 9)
    nb.save(nb.Nifti1Image(labels, image.affine, image.header), animal.path("damage"))
    assert np.array_equal(run(), labels)


def test_two_masks_in_a_dataset_are_refused_unless_there_is_one_of_the_users(run, drawn, spot):
    two = drawn(spot(8, 0, 0), "left.nii"), drawn(spot(-8, 0, 0), "right.nii")
    with pytest.raises(InputError, match="join them"):
        run(dataset_masks=two)
    assert np.array_equal(run(drawn(spot(0, 8, 0)), dataset_masks=two), spot(0, 8, 0))
    assert np.array_equal(run(dataset_masks=two), spot(0, 8, 0))


def test_one_on_neither_grid_that_meets_the_brain_both_ways_is_refused(run, radii, spot, tmp_path):
    radii.like(spot(8, 0, 0)).cropped(spot(8, 0, 0), 1).save(tmp_path / "lesion.nii")
    with pytest.raises(InputError, match="neither the first run's grid"):
        run(tmp_path / "lesion.nii")


def test_a_second_mask_in_a_dataset_is_not_passed_over_for_the_first(run, drawn, spot):
    first = drawn(spot(8, 0, 0), "left.nii")
    run(dataset_masks=(first,))
    with pytest.raises(InputError, match="join them"):
        run(dataset_masks=(first, drawn(spot(-8, 0, 0), "right.nii")))


def test_a_datasets_mask_undoes_no_later_choice_until_it_changes(run, drawn, spot):
    found = drawn(spot(8, 0, 0), "dataset.nii")
    assert np.array_equal(run(dataset_masks=(found,)), spot(8, 0, 0))
    run(drawn(spot(0, 8, 0)))
    assert np.array_equal(run(dataset_masks=(found,)), spot(0, 8, 0))
    assert np.array_equal(run(dataset_masks=(drawn(spot(-8, 0, 0), "dataset.nii"),)), spot(-8, 0, 0))


def test_a_lesion_mask_of_another_first_run_is_refused(animal, run, drawn, spot):
    run(drawn(spot(8, 0, 0)))
    with updating(animal) as record:
        record.stages["preprocess"].settings["Scans"]["T1w"] = ["another"]
        del record.stages["damage"]
    with pytest.raises(InputError, match="drawn on another first run"):
        run()


def test_a_damage_file_keeps_both_labels_as_a_lesion_mask(run, drawn, spot):
    labels = spot(8, 0, 0) + 2 * spot(0, -8, 0)
    assert np.array_equal(run(drawn(labels, "sub-a_desc-damage_dseg.nii.gz")), labels)


def test_a_blank_outline_says_that_there_is_no_damage(animal, run, drawn, radii):
    run()
    radii.like(np.zeros(radii.shape, "u1")).save(animal.path("damage"))
    assert run() is None and animal.warnings == []
    animal.edit("damage").unlink()
    assert run() is not None and run(drawn(0 * radii.data)) is None


def test_an_edit_wins_over_the_same_lesion_mask_and_gives_way_to_a_new_one(animal, run, drawn, radii, spot):
    run(drawn(spot(8, 0, 0)))
    radii.like((edited := spot(8, 0, 0) + 2 * spot(0, -8, 0)).astype("u1")).save(animal.path("damage"))
    assert np.array_equal(run(drawn(spot(8, 0, 0))), edited) and "your edit" in animal.warnings[0]
    assert np.array_equal(run(drawn(spot(-8, 0, 0))), spot(-8, 0, 0))
    kept = {path.name: Volume.load(path) for path in animal.out.glob("set_aside/*/sub-a/edits/*")}
    assert np.array_equal(kept[animal.path("damage").name].data, edited) and len(kept) == 2


@pytest.mark.parametrize("fault", ["of the brain", "of the space around", "does not overlay"])
def test_a_wrong_file_is_refused_and_changes_nothing(animal, run, drawn, radii, spot, fault):
    before = run(drawn(spot(8, 0, 0)))
    path = drawn({"of the brain": radii.data < 11, "of the space around": radii.data > 11}.get(fault, before))
    if fault == "does not overlay":
        Volume.load(path).moved(from_matvec(np.eye(3), [0, 0, 40])).save(path)
    with pytest.raises(InputError, match=f"lesion.nii.gz .*{fault}"):
        run(path, t1=(animal.path("t1"),))
    assert np.array_equal(run(), before)


def test_a_scan_is_no_lesion_mask_and_one_mask_serves_one_animal(animal, drawn, radii, spot, rng, tmp_path):
    radii.like(rng.uniform(50, 900, radii.shape)).save(tmp_path / "scan.nii")
    with pytest.raises(InputError, match="like a scan"):
        with_lesion_mask([PipelineJob(animal)], tmp_path / "scan.nii")
    with pytest.raises(InputError, match="one scan only"):
        with_lesion_mask([PipelineJob(animal), PipelineJob(animal)], drawn(spot(8, 0, 0)))


def test_another_species_is_not_searched_and_says_so(animal, job_with, carried_out):
    carried_out(job_with(animal, damage.STAGE))
    assert load_head(animal).damage is None and "not looked for" in animal.warnings[0]
