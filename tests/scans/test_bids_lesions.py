import pytest

from PREEMACS.scans.bids import find_visits
from PREEMACS.scans.bids_lesions import find_lesion_masks


@pytest.fixture
def touch(tmp_path):
    def made(name, folder="sub-a/anat"):
        (path := tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        return path

    return made


@pytest.mark.parametrize("folder", ["sub-a/ses-2/anat", "derivatives/manual_masks/sub-a/ses-2/anat"])
@pytest.mark.parametrize(
    "ending",
    [
        "label-lesion_roi.nii.gz",
        "space-T1w_label-lesion_mask.nii",
        "label-L_mask.nii.gz",
        "desc-lesion_mask.nii",
    ],
)
def test_a_session_finds_its_own_mask(tmp_path, touch, folder, ending):
    path = touch(f"sub-a_ses-2_{ending}", folder)
    touch("sub-a_ses-2_label-lesion_mask.json", folder)
    touch("sub-a_ses-2_label-GM_mask.nii.gz", folder)
    assert find_lesion_masks(tmp_path, ["sub-a", "ses-2"]) == (path,)
    assert find_lesion_masks(tmp_path, ["sub-a", "ses-1"]) == ()


def test_one_in_a_template_is_named_and_not_used(tmp_path, touch, caplog):
    touch("sub-a_space-NMT_label-lesion_mask.nii.gz")
    assert find_lesion_masks(tmp_path, ["sub-a"]) == () and "space-NMT" in caplog.text


def test_a_raw_mask_wins_over_a_derivative_and_over_probabilities(tmp_path, touch):
    raw = touch("sub-a_label-lesion_roi.nii.gz")
    touch(raw.name, "derivatives/other/sub-a/anat")
    assert find_lesion_masks(tmp_path, ["sub-a"]) == (raw,)
    touch("sub-a_label-lesion_probseg.nii.gz")
    second = touch("sub-a_label-lesion2_roi.nii.gz")
    assert set(find_lesion_masks(tmp_path, ["sub-a"])) == {raw, second}


def test_a_mask_that_is_named_after_its_scan_is_no_run(tmp_path, touch, radii):
    radii.save(scan := touch("sub-a_T1w.nii.gz"))
    radii.save(mask := touch("sub-a_T1w_label-lesion.nii.gz"))
    (visit,) = find_visits(tmp_path, [], [], {})
    assert (visit.t1, visit.left_out) == ((scan,), ()) and find_lesion_masks(tmp_path, ["sub-a"]) == (mask,)
