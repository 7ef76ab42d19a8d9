import json

import pytest
from bids import BIDSLayout

from PREEMACS import InputError
from PREEMACS.formats.sidecars import read_sidecar
from PREEMACS.scans.bids import find_visits, read_filters
from PREEMACS.system.files import write_json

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
        if not visit.is_filtered_out
    }


def left_out(root, filters=None):
    return {visit.name: " ".join(visit.left_out) for visit in find_visits(root, (), (), filters or {})}


def study(root, **subjects):
    return make(root, [f"sub-{s}/anat/sub-{s}_{end}.nii" for s, ends in subjects.items() for end in ends])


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


@pytest.mark.parametrize(
    ("used", "other"),
    [
        ("rec-DIS3D_T1w", "rec-ND_T1w"),
        ("T1w", "ce-gad_T1w"),
        ("part-mag_T1w", "part-phase_T1w"),
        ("T1w", "space-NMT_T1w"),
        ("T1w", "UNIT1"),
        ("echo-2_T2w", "echo-1_T2w"),
    ],
)
def test_one_kind_is_used_and_the_other_is_named(tmp_path, used, other):
    study(tmp_path, a=[used, other])
    assert found(tmp_path) == {("a", None): [f"sub-a_{used}.nii"]}
    assert left_out(tmp_path)["sub-a"].startswith(
        f"sub-a_{other}.nii is left out, and sub-a_{used}.nii is used"
    )


def test_a_phase_image_alone_is_no_t1w(tmp_path, caplog):
    assert found(study(tmp_path, a=["part-phase_T1w"])) == {("a", None): []}
    assert "part-phase_T1w.nii is no magnitude image" in caplog.text


def test_every_animal_gets_the_kind_of_the_study_whichever_are_asked_for(tmp_path):
    study(tmp_path, a=["acq-x_run-1_T1w", "acq-x_run-2_T1w", "acq-y_T1w"], b=["acq-y_T1w"], c=["acq-Y_T1w"])
    assert found(tmp_path, ["a"]) == {("a", None): ["sub-a_acq-y_T1w.nii"]}


def test_an_animal_that_lacks_the_kind_of_the_others_is_told_so(tmp_path):
    notes = left_out(
        study(tmp_path, a=["rec-DIS3D_T1w", "rec-ND_T1w"], b=["rec-ND_T1w"], c=["rec-DIS3D_T1w"])
    )
    assert "other sessions use another kind" in notes["sub-b"]
    assert notes["sub-c"] == ""


def test_each_loss_to_a_filter_is_named_with_a_hint_on_letter_case(tmp_path, caplog):
    study(tmp_path, a=["acq-mprage_T1w", "acq-fast_T1w", "acq-SPACE_T2w"], b=["acq-MPRAGE_T1w"])
    filters = {"t1w": {"acquisition": "mprage"}, "t2w": {"acquisition": ["space", "tse"]}}
    a, b = find_visits(tmp_path, (), (), filters)
    assert (a.is_filtered_out, b.is_filtered_out) == (False, True)
    assert a.left_out == (
        'sub-a_acq-fast_T1w.nii is left out by the "t1w" filter.',
        'sub-a_acq-SPACE_T2w.nii is left out by the "t2w" filter. '
        'The filter has "space" and the name has "SPACE": letter case counts.',
        "The filter leaves no T2w, so none is used.",
    )
    (message,) = caplog.messages
    assert message.startswith("sub-b has no T1w") and 'the name has "MPRAGE"' in message
    with pytest.raises(InputError, match=r"no T1w scan that matches.*letter case"):
        find_visits(tmp_path, ["b"], (), filters)


def test_a_filter_overrides_the_rule_and_hides_no_odd_name(tmp_path):
    study(tmp_path, a=["rec-DIS3D_T1w", "rec-ND_T1w", "T2"])
    filters = {"t1w": {"reconstruction": "ND"}}
    assert found(tmp_path, filters=filters) == {("a", None): ["sub-a_rec-ND_T1w.nii"]}
    assert "sub-a_T2.nii is not used" in left_out(tmp_path, filters)["sub-a"]


def test_a_t2w_serves_alone_only_where_no_t1w_was_filtered_out(tmp_path):
    study(tmp_path, a=["acq-x_T1w", "T2w"], b=["acq-y_T1w", "T2w"], c=["T2w"], d=["acq-z_T2w"])
    assert found(tmp_path, filters={"t1w": {"acquisition": "x"}, "t2w": {"acquisition": None}}) == {
        ("a", None): ["sub-a_acq-x_T1w.nii", "sub-a_T2w.nii"],
        ("c", None): ["sub-c_T2w.nii"],
    }


@pytest.mark.parametrize(
    "sidecar",
    ["run-1_T1w", "sub-a/sub-a_run-1_T1w", "sub-a/ses-1/sub-a_ses-1_run-1_T1w", "sub-a/ses-1/anat/run-1_T1w"],
)
def test_a_sidecar_at_any_level_tells_what_is_no_repeat(tmp_path, sidecar):
    make(tmp_path, [f"sub-a/ses-1/anat/sub-a_ses-1_run-{n}_T1w.nii" for n in (1, 2)])
    write_json(tmp_path / "T1w.json", {"ContrastBolusIngredient": "NONE"})
    write_json(tmp_path / f"{sidecar}.json", {"ContrastBolusIngredient": "GADOLINIUM"})
    assert found(tmp_path) == {("a", "1"): ["sub-a_ses-1_run-2_T1w.nii"]}


def test_inherited_fields_are_those_that_pybids_finds(tmp_path):
    name = "sub-a/ses-1/anat/sub-a_ses-1_acq-x_run-1_T1w"
    applying = ["T1w", "acq-x_T1w", "sub-a/sub-a_T1w", "sub-a/ses-1/sub-a_ses-1_acq-x_T1w", name]
    for number, one in enumerate(
        [*applying, "T2w", "acq-y_T1w", "sub-a/sub-a_run-10_T1w", "sub-b/sub-b_T1w"]
    ):
        write_json(tmp_path / f"{one}.json", {f"Field{n}": one for n in range(number, 9)})
    image = make(tmp_path, [f"{name}.nii"]) / f"{name}.nii"
    assert read_sidecar(image) == BIDSLayout(tmp_path, validate=False).get_metadata(image)
    assert [*read_sidecar(image).values()][:5] == applying


def test_the_sidecar_of_one_scan_is_not_inherited_by_the_next(tmp_path):
    study(tmp_path, a=["T1w", "run-2_T1w"])
    write_json(tmp_path / "sub-a/anat/sub-a_T1w.json", {"SeriesDescription": "T1 +C"})
    assert found(tmp_path) == {("a", None): ["sub-a_run-2_T1w.nii"]}


def test_a_plus_is_part_of_a_label(tmp_path):
    names = [
        f"sub-{s}/ses-x+y/anat/sub-{s}_ses-x+y_acq-{a}_T1w.nii" for s in ("a", "a+b") for a in ("p", "p+q")
    ]
    filters = {"t1w": {"acquisition": "p+q"}}
    assert found(make(tmp_path, names), ["a+b"], ["x+y"], filters) == {
        ("a+b", "x+y"): [names[3].split("/")[-1]]
    }


def test_only_a_scan_that_is_named_for_another_animal_of_the_dataset_is_misfiled(tmp_path):
    make(tmp_path, ["sub-a/anat/sub-b_T1w.nii", "sub-b/anat/sub-b_T1w.nii", "sub-c/anat/sub-old_T1w.nii"])
    assert [len(visit.misfiled) for visit in find_visits(tmp_path, (), (), {})] == [1, 0, 0]


@pytest.mark.parametrize("key", ["T1", "t2", "anat", "T1-weighted"])
def test_a_filter_under_a_misspelt_key_is_refused_and_other_tools_keys_are_not(tmp_path, key):
    write_json(path := tmp_path / "filters.json", {"bold": {}, "t2starw": {}, "T1w": {"run": 1}})
    assert read_filters(path)["t1w"] == {"run": 1}
    write_json(path, {key: {"run": 1}})
    with pytest.raises(InputError, match="would filter nothing"):
        read_filters(path)
