import json

import pytest

from PREEMACS import InputError
from PREEMACS.io.bids import find_visits, read_filters

FILES = [
    "sub-01/ses-1/anat/sub-01_ses-1_run-10_T1w.nii.gz",
    "sub-01/ses-1/anat/sub-01_ses-1_run-2_T1w.nii.gz",
    "sub-01/ses-1/anat/sub-01_ses-1_run-2_T1w.nii",
    "sub-01/ses-1/anat/sub-01_ses-1_run-2_T1w.json",
    "sub-01/ses-1/anat/._sub-01_ses-1_run-2_T1w.nii.gz",
    "sub-01/ses-1/anat/sub-01_ses-1_ce-gad_T1w.nii.gz",
    "sub-01/ses-1/anat/sub-01_ses-1_part-phase_T1w.nii.gz",
    "sub-01/ses-1/anat/sub-01_ses-1_T2w.nii.gz",
    "sub-01/ses-2/anat/sub-01_ses-2_acq-fast_T1w.nii",
    "sub-01/ses-3/func/sub-01_ses-3_task-rest_bold.nii.gz",
    "sub-02/anat/sub-02_UNIT1.nii.gz",
    "sub-03/anat/sub-03_T2w.nii.gz",
    "derivatives/other/sub-01/ses-1/anat/sub-01_ses-1_desc-x_T1w.nii.gz",
]


def make(root, names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


def found(root, subjects=(), sessions=(), filters=None):
    return {
        (visit.subject, visit.session): [path.name for path in (*visit.t1, *visit.t2)]
        for visit in find_visits(root, subjects, sessions, filters or {})
    }


def test_each_session_has_its_own_runs_in_order(tmp_path):
    assert found(make(tmp_path / "l'étude [1]", FILES)) == {
        ("01", "1"): [f"sub-01_ses-1_{end}.nii.gz" for end in ("run-2_T1w", "run-10_T1w", "T2w")],
        ("01", "2"): ["sub-01_ses-2_acq-fast_T1w.nii"],
        ("02", None): ["sub-02_UNIT1.nii.gz"],
        ("03", None): ["sub-03_T2w.nii.gz"],
    }


def test_labels_choose_with_or_without_their_prefix(tmp_path):
    make(tmp_path, FILES)
    assert list(found(tmp_path, ["sub-02", "03"])) == [("02", None), ("03", None)]
    assert list(found(tmp_path, sessions=["ses-2"])) == [("01", "2")]
    with pytest.raises(InputError, match="has no sub-1: choose from labels such as 01, 02, 03"):
        found(tmp_path, ["1"])


@pytest.mark.parametrize(
    ("entities", "names"),
    [
        ({"run": 10}, ["sub-01_ses-1_run-10_T1w.nii.gz"]),
        ({"acquisition": "*"}, ["sub-01_ses-2_acq-fast_T1w.nii"]),
        ({"session": "1", "run": None}, ["sub-01_ses-1_ce-gad_T1w.nii.gz"]),
    ],
)
def test_a_filter_file_chooses_runs(tmp_path, entities, names):
    (tmp_path / "filters.json").write_text(json.dumps({"t1w": entities, "t2w": {"run": 1}}))
    filters = read_filters(tmp_path / "filters.json")
    assert list(found(make(tmp_path, FILES), ["01"], filters=filters).values()) == [names]


def test_a_scan_with_an_odd_name_is_never_passed_over_in_silence(tmp_path, caplog):
    make(tmp_path, [FILES[0], "sub-01/ses-2/anat/sub-01_ses-2_T1.nii.gz"])
    assert found(tmp_path)["01", "2"] == []
    assert "ses-2_T1.nii.gz is not used" in caplog.text
    with pytest.raises(InputError, match="no T1w scan that matches"):
        found(tmp_path, filters={"t1w": {"session": "3"}})


def test_a_misspelt_entity_is_refused(tmp_path):
    with pytest.raises(InputError, match="aquisition"):
        found(make(tmp_path, FILES), filters={"t1w": {"aquisition": "fast"}})


@pytest.mark.parametrize("description", [None, "", "{'Name': broken", "[]", '{"Name": "no version"}'])
def test_a_dataset_that_is_slightly_invalid_is_read(tmp_path, description):
    names = ["sub-032_a/ses-001/anat/sub-032_a_T1w_run-1.nii.gz", "sub-7/ses-001/anat/sub-7_run-1_T1W.NII"]
    make(tmp_path, [*names, "sub-7/ses-001/anat/sub-7_run-1_T1W.json"])
    if description is not None:
        (tmp_path / "dataset_description.json").write_text(description)
    assert [runs[0] for runs in found(tmp_path).values()] == [name.split("/")[-1] for name in names]


def test_linked_scans_keep_their_place_even_without_content(tmp_path):
    root = make(tmp_path / "raw", [".git/annex/objects/x.nii.gz", "sub-01/anat/notes.txt"])
    (root / "sub-01/anat/sub-01_T1w.nii.gz").symlink_to("../../.git/annex/objects/x.nii.gz")
    (root / "sub-01/anat/sub-01_T2w.nii.gz").symlink_to("../../.git/annex/objects/absent.nii.gz")
    (root / "sub-02").symlink_to(make(tmp_path / "elsewhere", ["anat/sub-02_T1w.nii"]))
    assert list(found(root).values()) == [["sub-01_T1w.nii.gz", "sub-01_T2w.nii.gz"], ["sub-02_T1w.nii"]]


def test_a_folder_of_sites_is_refused_with_one_of_them(tmp_path):
    with pytest.raises(InputError, match=r"one dataset at a time.*site-a"):
        found(make(tmp_path, ["site-a/sub-01/anat/sub-01_T1w.nii"]))
