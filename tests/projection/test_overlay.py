"""A volume is mapped only where it lies on the animal's own brain."""

import nibabel as nb
import numpy as np
import pytest
from alignment import acquired, bent, error_mm, other_images, own_images
from nibabel.affines import from_matvec

import PREEMACS
from PREEMACS import InputError
from PREEMACS.formats.gifti import read_values
from PREEMACS.image.volume import Volume
from PREEMACS.projection.placement import matrix_into
from PREEMACS.projection.scale import check_scale
from PREEMACS.system.files import read_json, write_json


@pytest.fixture
def placed(small, tmp_path, unchecked):
    """Maps a volume, and returns where its sidecar says that it lay."""

    def place(volume, name="a.nii", **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        volume.save(tmp_path / name)
        PREEMACS.map_data(small.out, tmp_path / name, name="a", **options)
        return read_json(small.maps / "sub-demo_hemi-L_desc-a_map.json").get("From")

    return place


@pytest.fixture
def scan(small):
    return Volume.load(small.path("t2")).padded()


@pytest.fixture
def statistic(small, rng):
    brain = Volume.load(small.path("mask")).padded(3)
    return brain.like(rng.normal(size=brain.shape).astype("f4") * (brain.data > 0))


def shifted(volume, mm):
    return volume.moved(from_matvec(np.eye(3), mm))


@pytest.mark.parametrize("align", [False, True])
@pytest.mark.parametrize("factor", [10, 1000, 0.01])
def test_a_header_that_is_false_by_a_power_of_ten_is_refused(placed, scan, factor, align):
    with pytest.raises(InputError, match=r"voxel size .* is probably false"):
        placed(scan.moved(np.diag([factor] * 3 + [1])), align=align)


def test_a_wide_box_is_judged_by_what_it_shows(scan, tmp_path):
    check_scale(scan.padded(90), tmp_path)
    with pytest.raises(InputError, match="far too much"):
        check_scale(scan.resampled(scan.empty_grid(0.5)).moved(np.diag([10, 10, 10, 1])), tmp_path)


def test_a_scan_is_refused_away_from_its_place_unless_the_user_insists(placed, scan):
    assert placed(scan, "sub-Demo_ses-7_bold.nii") == "T1w"
    with pytest.raises(InputError, match=r"(3\.[89]|4\.[012]) mm from its place: add --align"):
        placed(shifted(scan, [0, 4, 0]))
    assert placed(shifted(scan, [0, 4, 0]), source_space="T1w") == "T1w"


@pytest.mark.slow
def test_a_doubled_voxel_size_is_seen_in_the_anatomy(small, placed, scan):
    with pytest.raises(InputError, match="2 times as long"):
        placed(scan.moved(np.diag([2, 2, 2, 1]) @ matrix_into("orig", small)))


def test_a_statistic_is_judged_by_its_mask_and_its_folder(placed, statistic):
    assert placed(statistic) == "T1w"
    with pytest.raises(InputError, match="outside the brain of sub-demo"):
        placed(shifted(statistic, [0, 15, 10]))
    with pytest.raises(InputError, match="named for sub-02"):
        placed(statistic, "sub-02/a.nii")


@pytest.mark.parametrize("kind", ["scan", "statistic"])
def test_content_tells_whether_a_volume_has_the_fault_of_the_raw_scan(small, placed, kind, request):
    volume = request.getfixturevalue(kind)
    assert (placed(volume), placed(volume.moved(matrix_into("orig", small)))) == ("T1w", "orig")


@pytest.mark.parametrize("align", [False, True])
def test_swapped_sides_are_never_guessed(small, placed, statistic, as_if_written, align):
    mirrored = {"InputToOutput": np.diag([-1, 1, 1, 1]).tolist()}
    write_json(small.path("sidecar"), read_json(small.path("sidecar")) | mirrored)
    as_if_written(small, small.path("sidecar"))
    with pytest.raises(InputError, match="add --from orig if"):
        placed(
            statistic.cropped(abs(statistic.points_mm()[..., 1] - 10) < 20, 0).around(
                statistic.points_mm(statistic.data != 0), 0
            ),
            align=align,
        )


def test_a_header_without_orientation_is_refused(small, statistic, tmp_path):
    nb.save(nb.AnalyzeImage(statistic.data, None), tmp_path / "a.img")
    with pytest.raises(InputError, match="no orientation"):
        PREEMACS.map_data(small.out, tmp_path / "a.img")


def test_overflowed_values_are_restored(small, scan, tmp_path, unchecked):
    levels = (scan.data * 40_000 / np.percentile(scan.data, 99)).clip(0, 60_000).astype("u2")
    for name, data in (("a", levels), ("b", levels.view("i2"))):
        scan.like(data).save(tmp_path / f"{name}.nii")
    files = PREEMACS.map_data(small.out, [tmp_path / "a.nii", tmp_path / "b.nii"], source_space="T1w")
    assert np.array_equal(read_values(files[0]), read_values(files[2]), equal_nan=True)


@pytest.mark.parametrize(("name", "source"), [("a.nii", None), ("a_NMT_v2.nii", None), ("a.nii", "NMT")])
def test_the_box_of_the_first_nmt_is_refused_under_any_name(small, placed, name, source):
    box = Volume(np.ones((33, 40, 26), "f4"), from_matvec(2 * np.eye(3), [-32, -29, -9]))
    assert placed(box, name, source_space=source) == "NMT31Sym"
    with pytest.raises(InputError, match=r"NMT v1|template's space"):
        placed(shifted(box, [0, -20, -13]), name, source_space=source)


def test_a_box_like_nmts_is_refused_if_the_animals_brain_lies_in_it_too(placed):
    with pytest.raises(InputError, match="template's space"):
        placed(Volume(np.ones((65, 80, 55), "f4"), from_matvec(np.eye(3), [-32, -29, -9])))


def test_a_brain_with_other_folds_is_refused(placed, scan):
    with pytest.raises(InputError, match="folds are not those of sub-demo"):
        placed(bent(scan, (1.5, 1.5, 1.5), 6))


def test_a_pet_without_uptake_in_the_cerebellum_is_aligned(small, tmp_path):
    aseg = Volume.load(small.path("aseg"))
    uptake = aseg.like(4 * np.isin(aseg.data, (3, 42)) + np.isin(aseg.data, (2, 41)))
    assert error_mm(small, acquired(uptake, 1.5, 2.5, 0.05), tmp_path) < 0.5


@pytest.mark.slow
def test_the_animals_own_images_are_aligned_and_no_others(inb, tmp_path):
    for name, image in own_images(inb):
        assert error_mm(inb, image, tmp_path) < 0.5, name
    for _, image in other_images(inb):
        with pytest.raises(
            InputError, match=r"too little of the anatomy|folds are not|times as long|swapped"
        ):
            error_mm(inb, image, tmp_path)
