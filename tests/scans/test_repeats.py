import json
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.corrections import Corrections
from PREEMACS.scans.repeats import check_one_animal
from PREEMACS.scans.scan_files import runs_in, scan_files
from PREEMACS.workflow.job import new_job

VOXELS = np.random.default_rng(0).integers(1, 200, (10, 11, 12)).astype("i2")
MPRAGE = {"RepetitionTime": 2.3, "EchoTime": 0.003, "InversionTime": 0.9, "FlipAngle": 8}


def saved(folder, name, data=VOXELS, voxel_mm=0.5, **sidecar):
    folder.mkdir(parents=True, exist_ok=True)
    nb.save(nb.Nifti1Image(data, np.diag([voxel_mm] * 3 + [1])), folder / f"{name}.nii.gz")
    if sidecar:
        (folder / f"{name}.json").write_text(json.dumps(sidecar))
    return folder / f"{name}.nii.gz"


def chosen(*paths, contrast="t1w"):
    runs = runs_in(paths, contrast)
    return [path.name.removesuffix(".nii.gz") for path in runs.files], " ".join(runs.left_out)


def test_a_folder_sorts_by_number_and_a_list_keeps_its_order(tmp_path):
    paths = [saved(tmp_path, f"run-{n}") for n in (10, 1, 2)]
    assert chosen(tmp_path) == (["run-1", "run-2", "run-10"], "")
    assert chosen(*paths, saved(tmp_path, "run-3_ce-gad"))[0] == ["run-10", "run-1", "run-2"]


@pytest.mark.parametrize(
    ("used", "other"),
    [
        ("m_rec-DIS3D_T1w", "m_rec-DIS2D_T1w"),
        ("m_rec-norm_T1w", "m_rec-ND_T1w"),
        ("m_echo-2_T1w", "m_echo-10_T1w"),
        ("m_rec-rms_T1w", "m_echo-1_T1w"),
        ("m_inv-1_T1w", "m_inv-2_T1w"),
        ("m_space-orig_T1w", "m_space-NMT_T1w"),
        ("m_T1w", "m_desc-preproc_T1w"),
        ("mprage_6", "mprage_ND_5"),
        ("mprage_5_e1", "mprage_5_e2"),
        ("mprage_6", "mprage_5_ph"),
        ("T1w", "T1w_brain"),
        ("scan", "T2w"),
        ("t1", "T2_on_T1"),
        ("sub-T2_T1w", "sub-T2_FLAIR"),
        ("scan", "mask_soft"),
        ("m_task-rest_T1w", "m_task-view_T1w"),
        ("m_dir-AP_T1w", "m_dir-PA_T1w"),
        ("m_acq-a+b_T1w", "m_acq-a+d_T1w"),
        ("m_T1w", "m_chunk-1_T1w"),
        ("mprage_6_NORM", "mprage_5"),
        ("m_rec-norm_T1w", "m_T1w"),
        ("m_rec-norm_T1w", "m_rec-nonorm_T1w"),
    ],
)
@pytest.mark.parametrize("given", ["folder", "files"])
def test_names_tell_what_is_no_repeat(tmp_path, used, other, given):
    files = saved(tmp_path, other), saved(tmp_path, used)
    names, notes = chosen(*files) if given == "files" else chosen(tmp_path)
    assert names == [used]
    assert notes.startswith(f"{other}.nii.gz is left out")


@pytest.mark.parametrize(
    "names",
    [
        ("a_T1w", "b_part-mag_T1w"),
        ("T1", "mprage_again"),
        ("echo-01_run-1", "echo-1_run-2"),
        ("brain_1", "brain_2"),
    ],
)
def test_repeats_with_unlike_names_are_all_kept(tmp_path, names):
    assert chosen(*(saved(tmp_path, name) for name in names)) == (list(names), "")


@pytest.mark.parametrize("key", MPRAGE)
def test_sidecars_tell_what_is_no_repeat_and_most_runs_win(tmp_path, key):
    saved(tmp_path, "a", **MPRAGE | {key: 0.9 * MPRAGE[key]})
    saved(tmp_path, "b", **MPRAGE)
    saved(tmp_path, "c", **MPRAGE | {key: 1.005 * MPRAGE[key]})
    saved(tmp_path, "d")
    names, notes = chosen(tmp_path)
    assert names == ["b", "c", "d"]
    assert notes.startswith("a.nii.gz is left out") and key in notes


@pytest.mark.parametrize("text", ["", "[]", '{"EchoTime": "n/a", "FlipAngle": null}'])
def test_a_damaged_sidecar_costs_no_run(tmp_path, text):
    saved(tmp_path, "a", **MPRAGE), saved(tmp_path, "b")
    (tmp_path / "b.json").write_text(text)
    assert chosen(tmp_path) == (["a", "b"], "")


def test_one_folder_serves_both_contrasts_by_echo_time(tmp_path):
    saved(tmp_path, "5", **MPRAGE), saved(tmp_path, "6", EchoTime=0.3)
    assert (chosen(tmp_path)[0], chosen(tmp_path, contrast="t2w")[0]) == (["5"], ["6"])


def test_finer_voxels_beat_more_runs(tmp_path):
    for run in "12":
        saved(tmp_path, f"acq-fast_run-{run}", voxel_mm=1.5)
    saved(tmp_path, "acq-slow")
    assert chosen(tmp_path)[0] == ["acq-slow"]


def test_a_region_is_known_by_its_values_whatever_its_name(tmp_path):
    saved(tmp_path, "V1", (VOXELS > 150).astype("u1")), saved(tmp_path, "scan")
    assert chosen(tmp_path) == (["scan"], "V1.nii.gz is left out: it is a mask or a region, not a scan.")
    assert len(scan_files([tmp_path])) == 2


def test_copies_subfolders_and_unread_formats_are_named(tmp_path):
    nb.save(nb.load(saved(tmp_path / "T1", "a")), tmp_path / "T1/a.nii")
    saved(tmp_path / "T1/day 2", "b")
    (tmp_path / "T1/c.mnc").touch()
    names, notes = chosen(tmp_path / "T1")
    assert names == ["a.nii"]
    assert (
        "a.nii in another format" in notes
        and "T1/day 2 are left out" in notes
        and "c.mnc is left out" in notes
    )
    assert "day 2" not in chosen(tmp_path / "T1", tmp_path / "T1/day 2")[1]


def test_a_job_carries_what_was_left_out_and_logs_none_of_it(tmp_path, caplog):
    t1, t2, mask = (saved(tmp_path / "raw", name) for name in ("T1w", "T2w", "mask"))
    job = new_job(OutputPaths.named(tmp_path / "out", "a"), t1.parent, t1.parent, mask, Corrections())
    assert (job.t1, job.t2, job.mask) == ((t1,), (t2,), mask)
    assert [note.partition(" is left out")[0] for note in job.left_out] == [
        f"{role} input: {path.name}"
        for role, path in (("T1w", t2), ("T1w", mask), ("T2w", t1), ("T2w", mask))
    ]
    assert not caplog.messages


@pytest.mark.parametrize(
    "label", ["NONE", "none", "pre", "nogad", "noGd", "precontrast", "native", "no", "0"]
)
@pytest.mark.parametrize("agent", ["gad", "GADOLINIUM", "Dotarem", "MION", "post", "UNKNOWN"])
def test_a_label_that_denies_an_agent_beats_any_agent(tmp_path, label, agent):
    for name in (f"ce-{agent}_run-1", f"ce-{agent}_run-2"):
        saved(tmp_path, name, voxel_mm=0.4)
    saved(tmp_path, f"ce-{label}")
    assert chosen(tmp_path)[0] == [f"ce-{label}"]


BEFORE_AND_AFTER = [
    ("T1 SAG", "T1 SAG +C"),
    ("T1", "T1+C"),
    ("T1 C-", "T1 C+"),
    ("t1_pre", "t1_post"),
    ("mprage", "mprage_Gd"),
    ("T1preGad", "T1postGad"),
    ("MPRAGE_PREGAD", "MPRAGE_POSTGAD"),
    ("T1 pre-contrast", "T1 post-contrast"),
    ("T1 without contrast", "T1 with contrast"),
    ("t1_nativ", "t1_KM"),
    ("T1_MION_pre", "T1_MION"),
    ("MION_day_T1", "MION_day_T1_post"),
    ("t1", "t1ce"),
    ("T1", "T1 Feraheme"),
]


@pytest.mark.parametrize(("before", "after"), BEFORE_AND_AFTER)
@pytest.mark.parametrize("place", ["name", "folder", "SeriesDescription", "ProtocolName", "ImageComments"])
def test_typed_words_tell_of_an_agent(tmp_path, before, after, place):
    def scan(letter, text):
        if place in ("name", "folder"):
            return saved(tmp_path / "in", text) if place == "name" else saved(tmp_path / text, letter)
        return saved(tmp_path / "in", letter, **MPRAGE, **{place: text})

    enhanced, plain = scan("a", after), scan("b", before)
    runs = runs_in([enhanced, plain], "t1w")
    assert runs.files == (plain,) and "differ in contrast agent" in runs.left_out[0]


@pytest.mark.parametrize("none", [{}, {"ContrastBolusIngredient": "NONE"}, {"ContrastBolusAgent": ""}])
@pytest.mark.parametrize(
    "agent",
    [{"ContrastBolusIngredient": "GADOLINIUM"}, {"ContrastBolusAgent": "Y"}, {"ContrastBolusVolume": 1}],
)
def test_fields_tell_of_an_agent_and_their_absence_of_none(tmp_path, none, agent):
    saved(tmp_path, "a", **agent), saved(tmp_path, "b", **none), saved(tmp_path, "c", **MPRAGE)
    assert chosen(tmp_path)[0] == ["b", "c"]


@pytest.mark.parametrize(
    "texts",
    [
        ("T1_b", "T1_c"),
        ("T1", "T1_posterior_coil"),
        ("T1", "T1_gadgetron"),
        ("T1", "T1_pre"),
        ("T1_pre_shim", "T1_post_shim"),
        ("T1", "T1_no_gad"),
        ("T1_gad_1", "T1_gad_2"),
        ("T1", "sub-Gad_ses-post_T1w"),
        ("scan-1_T1", "scan-2_T1"),
        ("chunk-1_run-1", "chunk-01_run-2"),
    ],
)
def test_repeats_with_words_that_only_look_like_a_difference_are_averaged(tmp_path, texts):
    paths = [saved(tmp_path, text, SeriesDescription=text) for text in texts]
    assert chosen(*paths) == (list(texts), "")


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (("m_chunk-1_T1w", "m_chunk-2_T1w"), "different parts of the head"),
        (("m_run-1_chunk-1_T1w", "m_run-2_chunk-2_T1w"), "different parts of the head"),
        (("m_hemi-L_T1w", "m_hemi-R_T1w"), "different parts of the head"),
        (("T1_slab1", "T1_slab_2"), "different parts of the head"),
        (("sub-a_T1w", "sub-b_T1w"), "two animals"),
        (("sub-a_ses-1_T1w", "sub-a_ses-2_T1w"), "two sessions"),
    ],
)
def test_scans_of_different_things_are_refused(tmp_path, names, cause):
    paths = [saved(tmp_path, name) for name in names]
    with pytest.raises(InputError, match=f"{names[0]}.* and .*{names[1]}.*{cause}"):
        chosen(*paths)


def test_a_t2w_may_be_of_another_session_but_not_of_another_animal(tmp_path):
    t1, own, other = (saved(tmp_path, name) for name in ("sub-1_ses-a_T1w", "sub-01_ses-b_T2w", "sub-2_T2w"))
    animal = OutputPaths.named(tmp_path / "out", "a")
    assert new_job(animal, t1, own, None, Corrections()).t2 == (own,)
    with pytest.raises(InputError, match="two animals"):
        new_job(animal, t1, other, None, Corrections())


TYPE = ["ORIGINAL", "PRIMARY", "M"]
CONVERTERS = {
    "VE, old": lambda words: {"ImageType": TYPE + words},
    "VE, new": lambda words: {"ImageType": [*TYPE, *words, "MAGNITUDE"]},
    "XA": lambda words: {"ImageType": [*TYPE, "NONE"], "ImageTypeText": TYPE + words},
    "XA, new": lambda words: {"ImageType": [*TYPE, "NONE", "MAGNITUDE"], "ImageTypeText": TYPE + words},
}


@pytest.mark.parametrize("converter", CONVERTERS.values(), ids=CONVERTERS)
@pytest.mark.parametrize("pair", [(["ND"], ["ND", "NORM"]), (["DIS2D"], ["NORM", "DIS2D"])])
def test_of_a_siemens_pair_the_normalized_is_taken_whatever_converted_it(tmp_path, converter, pair):
    for name, words in zip("abc", (pair[0], pair[1], pair[0]), strict=True):
        saved(tmp_path, name, **converter(words))
    assert chosen(tmp_path)[0] == ["b"]


def test_runs_that_different_versions_converted_are_repeats(tmp_path):
    for name, converter in zip("abcd", CONVERTERS.values(), strict=True):
        saved(tmp_path, name, **converter(["ND", "NORM"]))
    saved(tmp_path, "e", ImageType=[*TYPE, "NONE"])
    assert chosen(tmp_path) == (list("abcde"), "")


def test_words_after_a_label_do_not_make_it_another_animals():
    check_one_animal([Path("sub-01-T1w.nii.gz"), Path("sub-01.T2w.nii.gz"), Path("sub-01_run-2_T1w.nii")])
    with pytest.raises(InputError, match="two animals"):
        check_one_animal([Path("sub-01-T1w.nii.gz"), Path("sub-02-T2w.nii.gz")])
