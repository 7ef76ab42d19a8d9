"""What each mishap does to a finished animal, on stand-in stages."""

import shutil
from itertools import count

import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError, QualityGateError
from PREEMACS.edits import moving
from PREEMACS.image.volume import Volume
from PREEMACS.outputs import record
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.ratings import Rating, read_ratings, save_rating
from PREEMACS.outputs.state import state
from PREEMACS.quality.gate import shipped_gate_path
from PREEMACS.system.files import read_json, write_json, write_text
from PREEMACS.workflow.overview import refresh_overview


@pytest.fixture
def x(lab):
    assert lab.run("x", "a", "b") is None
    return lab.animal("x")


def raising(error, stage):
    def during(name):
        if name == stage:
            raise error

    return during


def test_a_rerun_makes_nothing_and_reads_no_result(lab, x, monkeypatch):
    before, read = lab.files("x"), []
    monkeypatch.setattr(record, "checksum", read.append)
    assert lab.run("x", "a", "b") is None
    assert (lab.made, read, lab.files("x")) == ([], [], before)


def test_the_record_and_the_pages_name_no_place_on_this_machine(lab, x):
    lab.edit("x", 190)
    refresh_overview(lab.out)
    for content in (*lab.files("x").values(), (lab.out / "group_quality.tsv").read_bytes()):
        assert str(lab.folder).encode() not in content


def test_a_plain_copy_of_the_folder_is_read_once(lab, x, monkeypatch):
    lab.out.rename(lab.folder / "moved")
    shutil.copytree(lab.folder / "moved", lab.out, copy_function=shutil.copyfile)
    assert lab.run("x") is None and lab.made == []
    monkeypatch.setattr(record, "checksum", None)
    assert state(x).is_current


@pytest.mark.parametrize("name", ["y", "x_ses-1", "y_ses-1"])
def test_a_copy_becomes_an_animal_of_its_own_and_the_first_loses_nothing(lab, x, name):
    lab.edit("x", 190)
    lab.run("x")
    before, copy = lab.files("x"), lab.animal(name)
    shutil.move(shutil.copytree(x.home, lab.folder / "copy"), copy.home)
    assert "still named after sub-x" in str(state(copy))
    assert lab.run(name, "a", "b") is None and lab.made == ["export", "report"]
    assert lab.result(name) == ["a+b", 190] and copy.name in copy.path("spec").read_text()
    assert lab.run(name, "c", replace=True) is None and before.items() <= lab.files("x").items()


def test_a_link_to_another_animals_folder_is_refused(lab, x):
    before = lab.files("x")
    lab.animal("y").home.symlink_to(x.home)
    assert "is a link to the folder of sub-x" in str(lab.run("y", "a", "b"))
    assert lab.files("x") == before


def test_a_renamed_animal_keeps_its_edit_and_its_rating(lab, x):
    lab.edit("x", 190)
    save_rating(x, Rating("exclude", "It moved."))
    x.home.rename(lab.animal("y").home)
    assert lab.run("y") is None and lab.result("y") == ["a+b", 190]
    assert read_ratings(lab.out) == {"sub-y": ("exclude", "It moved.")} and not x.report.exists()


@pytest.mark.parametrize(
    "key", ["../sub-y/anat/sub-y_desc-preproc_T1w.nii.gz", "anat/../../other", "anat//other"]
)
def test_a_record_cannot_reach_beyond_its_animal(lab, x, key):
    lab.run("y", "c")
    before, stored = lab.files("y"), read_json(x.record_path)
    stored["Stages"]["cortex"]["Outputs"][key] = ["", 0, 0]
    write_json(x.record_path, stored)
    assert lab.run("x", "a", "b") is None and lab.files("y") == before


HAD = {"t1": "a b", "t2": "c", "mask": "m", "corrections": {"flip_lr": True, "voxel_size": 0.5}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"t1": "other"}, "in the place of its T1w a.nii"),
        ({"t1": "a"}, "drop its T1w b.nii"),
        ({"t2": ""}, "drop its T2w c.nii"),
        ({"t1": "c", "t2": "a b"}, "in the place of its T2w c.nii"),
        ({"mask": None}, "which --mask does not give"),
        ({"corrections": {"voxel_size": 0.5}}, "drop its --flip-lr"),
        (
            {"corrections": {"flip_lr": True, "voxel_size": 1}},
            "--voxel-size 1 1 1 in the place of its --voxel-size 0.5",
        ),
    ],
)
def test_a_run_that_would_cost_an_animal_its_source_needs_replace(lab, change, words):
    lab.run("x", **HAD)
    before, error = lab.files("x"), lab.run("x", **HAD | change)
    assert isinstance(error, InputError) and words in str(error) and "--replace" in str(error)
    assert lab.files("x") == before
    assert lab.run("x", **HAD | change, replace=True) is None and "preprocess" in lab.made
    assert {*before.values()} <= {*lab.aside()}


@pytest.mark.parametrize(
    "more", [{"t1": "a b"}, {"t2": "b"}, {"mask": "m"}, {"corrections": {"sphinx": True}}]
)
def test_adding_needs_no_flag_and_keeps_the_edit_and_the_rating(lab, more):
    lab.run("x", "a")
    lab.edit("x", 190)
    save_rating(lab.animal("x"), Rating("good"))
    assert lab.run("x", **{"t1": "a"} | more) is None and "preprocess" in lab.made
    assert lab.result("x")[1] == 190 and read_ratings(lab.out)["sub-x"].word == "good" and not lab.aside()


@pytest.mark.parametrize("in_place", [False, True])
def test_a_new_first_run_does_not_move_the_scan_from_under_an_edit(lab, in_place):
    for name in "xy":
        lab.run(name, "b")
    lab.edit("x", 190, in_place)
    assert [lab.run(name, "a b") or lab.result(name) for name in "xy"] == [["b+a", 190], ["a+b", 200]]
    assert lab.run("x", "a b", replace=True) is None and lab.made == []


def test_an_edit_and_a_lesion_mask_are_aligned_with_a_new_first_run(lab, monkeypatch):
    shift = from_matvec(np.eye(3), [1, 0, 0])
    monkeypatch.setattr(moving, "_aligned", lambda *_: shift)
    lab.run("x", "b")
    drawn, x = lab.edit("x", 190), lab.animal("x")
    before = Volume.load(x.edit("mask"))
    before.save(x.lesion_mask)
    before.save(x.path("original_mask"))
    assert lab.run("x", "a b", mask="of a") is None and lab.result("x") == ["a+b", 190]
    assert np.array_equal(Volume.load(x.path("mask")).data, np.roll(before.data, 1, axis=0))
    assert read_json(x.lesion_placement)["ToFirstRun"] == shift.tolist() and drawn in lab.aside()


def test_a_first_run_that_cannot_be_aligned_with_an_edit_needs_replace(lab, monkeypatch):
    def fail(*_):
        raise InputError("Another brain.")

    monkeypatch.setattr(moving, "_aligned", fail)
    lab.run("x", "b")
    drawn = lab.edit("x", 190)
    lab.run("x")
    assert "Another brain" in str(lab.run("x", "a b", mask="of a")) and lab.result("x") == ["b", 190]
    assert lab.run("x", "a b", mask="of a", replace=True) is None
    assert lab.result("x") == ["a+b", 200] and drawn in lab.aside()


def test_a_run_that_is_given_twice_stays_so(lab):
    lab.scan("twin").write_text("a")
    assert [lab.run("x", "a twin") or lab.result("x")[0] for _ in range(2)] == ["a+a"] * 2 and lab.made == []


def test_a_dataset_that_has_grown_changes_no_animals_choice_of_scans(lab, x, caplog):
    assert lab.run("x", "finer", "b", offered="a finer b") is None and lab.made == []
    assert "keeps the T1w that it was made from, a.nii: --replace takes finer.nii" in caplog.text
    assert lab.run("x", "finer", "b", offered="a finer b", replace=True) is None
    assert lab.result("x")[0] == "finer+b"


@pytest.mark.parametrize(("given", "offered"), [("b a", ""), ("a", "a b")])
def test_the_runs_that_were_averaged_stay_in_their_order(lab, given, offered):
    lab.run("x", "a b")
    assert lab.run("x", given, offered=offered) is None and lab.made == []


@pytest.mark.parametrize("is_removed_first", [False, True])
def test_another_scan_inherits_no_edit_and_no_rating(lab, x, is_removed_first):
    drawn = lab.edit("x", 190)
    save_rating(x, Rating("good", "A fine brain."))
    if is_removed_first:
        shutil.rmtree(x.home)
    assert lab.run("x", "other", replace=not is_removed_first) is None
    assert lab.result("x") == ["other", 200] and read_ratings(lab.out) == {"sub-x": ("", "")}
    assert b"A fine brain." in lab.aside("view_ratings.tsv")[0]
    assert is_removed_first or lab.aside("sub-x/edits/*.gz") == [drawn]


def test_ratings_follow_their_scans_through_renamings(lab, x):
    def words():
        refresh_overview(lab.out)
        return {name: rating.word for name, rating in read_ratings(lab.out).items()}

    def move(*pairs):
        for old, new in pairs:
            lab.animal(old).home.rename(lab.animal(new).home)

    lab.run("y", "c")
    save_rating(x, Rating("exclude"))
    move("xz", "yx", "zy")
    assert words() == {"sub-x": "", "sub-y": "exclude"} and not x.report.exists()
    move("yz")
    assert lab.run("y", "d") is None and words() == {"sub-x": "", "sub-y": "", "sub-z": "exclude"}
    save_rating(lab.animal("z"), Rating("doubtful"))
    shutil.copytree(lab.animal("z").home, lab.animal("w").home)
    assert words()["sub-w"] == "doubtful"


def test_an_animal_that_is_had_back_has_its_rating_back(lab, x):
    save_rating(x, Rating("exclude"))
    lab.run("x", "other", replace=True)
    x.home.rename(lab.out / "sub-x_unwanted")
    shutil.copytree(next(lab.out.glob("set_aside/*/sub-x")).parent, lab.out, dirs_exist_ok=True)
    assert lab.run("x") is None and lab.result("x") == ["a+b", 200]
    assert read_ratings(lab.out) == {"sub-x": ("exclude", "")} and started_animals(lab.out) == [x]


def test_a_new_animal_gets_nothing_of_the_one_that_had_its_name(lab, x):
    write_text(theirs := x.freesurfer / "surf/lh.myelin", "of the first")
    x.home.rename(lab.animal("y").home)
    assert lab.run("x", "other") is None and not theirs.exists()


def test_a_replacement_that_fails_is_not_mended_by_giving_it_up_unawares(lab, x, caplog):
    lab.during = raising(MemoryError, "cortex")
    assert "memory" in str(lab.run("x", "other", replace=True))
    assert "Repeat that command, or else keep the earlier results" in str(state(x))
    assert lab.run("x") is None and lab.result("x") == ["a+b", 200] and "is given up" in caplog.text


def test_a_replacement_that_is_interrupted_is_not_finished_by_another_command(lab, x):
    lab.edit("x", 190)
    lab.run("x")
    before, lab.during = lab.files("x"), raising(KeyboardInterrupt, "export")
    with pytest.raises(KeyboardInterrupt):
        lab.run("x", "other", replace=True)
    assert lab.files("x") == before and state(x).is_current
    assert lab.run("x") is None and (lab.made, lab.files("x")) == ([], before)


@pytest.mark.parametrize("stage", ["cortex", "export", "report"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_redo_that_ends_early_leaves_the_results_marked_and_resumes(lab, x, stage, error):
    lab.edit("x", 190)
    lab.during = raising(error, stage)
    try:
        assert "memory" in str(lab.run("x"))
    except KeyboardInterrupt:
        assert error is KeyboardInterrupt
    assert lab.result("x") == ["a+b", 200] and "older than your edit" in str(state(x))
    assert "Out of date" in x.report.read_text() and "200" in x.report.read_text()
    lab.during = lambda _: None
    assert lab.run("x") is None and lab.made[0] == stage and lab.result("x") == ["a+b", 190]
    assert "Out of date" not in x.report.read_text() and not lab.aside()


def test_undoing_an_edit_after_an_interruption_needs_no_work(lab, x):
    before = {path: content for path, content in lab.files("x").items() if path != x.record_path}
    lab.edit("x", 190)
    lab.during = raising(KeyboardInterrupt, "quality")
    with pytest.raises(KeyboardInterrupt):
        lab.run("x")
    x.edit("mask").unlink()
    lab.during = lambda _: None
    assert lab.run("x") is None and "cortex" not in lab.made and before.items() <= lab.files("x").items()


def test_after_a_stop_by_the_gate_nothing_stale_is_left_and_all_can_be_had_back(lab, x):
    lab.edit("x", 160)
    assert isinstance(lab.run("x"), QualityGateError) and state(x).status == "stopped"
    assert not (
        x.path("lobe_table").exists() or x.path("pial", "L").exists() or "200" in x.report.read_text()
    )
    (kept,) = (lab.out / "set_aside").iterdir()
    shutil.copytree(kept, lab.out, dirs_exist_ok=True)
    x.edit("mask").unlink()
    assert lab.run("x") is None and lab.made == [] and lab.result("x") == ["a+b", 200]


@pytest.mark.parametrize("command", [{"t1": "other", "replace": True}, {"t1": "a c", "t2": "b"}])
@pytest.mark.parametrize("stride", [11, pytest.param(1, marks=pytest.mark.slow)])
def test_a_kill_at_any_change_on_disk_mixes_nothing_and_is_resumed(lab, x, command, stride):
    drawn, kills = lab.edit("x", 190), 0
    lab.run("x")
    start = shutil.copytree(lab.out, lab.folder / "start")
    expected = ["other", 200] if "replace" in command else ["a+c+b", 190]
    for number in count(0, stride):
        shutil.rmtree(lab.out)
        shutil.copytree(start, lab.out)
        if not lab.killed(number, lambda: lab.run("x", **command)):
            break
        results = {path.read_text().strip() for path in (*x.paths("pial", "lobe_table"),) if path.exists()}
        assert len(results) <= 1 and (state(x).is_stale or lab.result("x") in (expected, ["a+b", 190]))
        assert lab.run("x", **command) is None and lab.result("x") == expected and state(x).is_current
        assert drawn in (*lab.files("x").values(), *lab.aside()) and not x.draft.log.exists()
        kills += 1
    assert kills * stride > 90


@pytest.mark.parametrize("fault", ["cut", "gone", "changed"])
@pytest.mark.parametrize(
    "key", ["anat/*_desc-preproc_T1w.nii.gz", "anat/*_hemi-L_pial.surf.gii", "anat/*_seg-lobes_morph.tsv"]
)
@pytest.mark.parametrize("modules", [(1, 2, 3), (1, 2)])
def test_a_damaged_result_is_made_again_alone_by_any_command(lab, x, fault, key, modules):
    before, path = lab.files("x"), x.place(key)
    path.write_bytes(spoiled := before[path][:2] if fault == "cut" else before[path] + b" ")
    if fault == "gone":
        path.unlink()
    assert state(x).status == "damaged" and path.name in str(state(x))
    assert lab.run("x", modules=modules) is None and len(lab.made) == 1
    assert lab.files("x") | {x.record_path: b""} == before | {x.record_path: b""}
    assert lab.aside() == [spoiled] * (fault != "gone")


def test_a_damaged_head_whose_scans_have_moved_asks_for_them(lab, x):
    x.path("t1").unlink()
    lab.scan("a").unlink()
    assert "T1w.nii.gz is missing, damaged or changed" in str(lab.run("x")) and lab.result("x")
    assert lab.run("x", "a", "b") is None and lab.made == ["preprocess"]


def test_a_changed_file_that_nothing_reads_stays_until_its_stage_is_redone(lab, x):
    x.path("spec").write_text(mine := "<spec/>")
    (x.anat / "notes.txt").write_text("mine")
    assert lab.run("x") is None and lab.made == [] and state(x).is_current
    lab.edit("x", 190)
    assert lab.run("x") is None and lab.aside() == [mine.encode()] and (x.anat / "notes.txt").exists()


@pytest.mark.parametrize("key", ["anat/*_wb.spec", "freesurfer/stats/lobes.stats", "report"])
def test_a_cut_file_that_nothing_reads_is_made_again_and_costs_no_group_its_animal(lab, x, key):
    whole = x.place(key).read_bytes()
    x.place(key).write_bytes(whole[:-3])
    assert state(x).is_current
    assert lab.run("x") is None and x.place(key).read_bytes() == whole


@pytest.mark.parametrize(
    "key", ["anat/*_seg-Old_morph.tsv", "anat/*_desc-preproc_T2w.nii.gz", "log/leftover_bias.nii.gz"]
)
def test_a_file_that_only_looks_like_a_result_is_set_aside(lab, x, key):
    x.place(key).write_text("stale")
    assert f"{x.place(key).name} is not one of its results" in str(state(x))
    assert lab.run("x") is None and lab.aside() == [b"stale"] and state(x).is_current


def test_without_its_record_an_animal_is_not_used_and_loses_nothing(lab, x):
    before = lab.files("x")
    x.record_path.write_text("{")
    assert state(x).status == "damaged" and "record.json is lost" in str(lab.run("x"))
    x.report.unlink()
    assert "record.json is lost" in str(lab.run("x")) and lab.result("x") == ["a+b", 200]
    lab.edit("x", 190)
    assert "another first run" in str(lab.run("x", "other"))
    assert lab.run("x", "other", replace=True) is None and lab.result("x") == ["other", 200]
    results = {before[path] for path in x.paths("t1", "pial", "lobe_table")}
    assert results <= {*lab.aside()}


def test_a_disk_without_links_serves_too(lab, x, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr("pathlib.Path.hardlink_to", refuse)
    lab.edit("x", 190)
    assert lab.run("x") is None and lab.result("x") == ["a+b", 190] and not lab.aside()
    assert lab.run("x") is None and lab.made == []


def test_only_a_named_model_redoes_a_finished_animal(lab, x):
    gate = shutil.copy(shipped_gate_path(), lab.folder)
    assert lab.run("y", "c", gate_model=gate) is None
    assert lab.run("x") is None and lab.made == []
    assert lab.run("x", gate_model=gate) is None and lab.made == ["quality"]
