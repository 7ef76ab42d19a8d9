"""From format 1 to format 2. The folder is of 0.6.0, and format-1-in-0.9.0 has what 0.9.0 added to it."""

import os
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import PREEMACS
from PREEMACS.cli.main import main
from PREEMACS.execution import stage
from PREEMACS.execution.locks import running
from PREEMACS.execution.plan import Plan
from PREEMACS.group.cohort import Cohort
from PREEMACS.image.volume import Volume
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import check_format, started_animals
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.ratings import read_ratings
from PREEMACS.outputs.record import Record, updating
from PREEMACS.outputs.source import Source
from PREEMACS.outputs.state import state
from PREEMACS.stages import damage, report
from PREEMACS.system.files import checksum, read_json, read_table, write_json
from PREEMACS.system.resources import is_shipped
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.overview import write_overview

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


@pytest.fixture
def first(tmp_path):
    """As release 0.6.0 left it."""
    return OutputPaths.named(shutil.copytree(HERE / "format-1", tmp_path / "out"), "demo")


@pytest.fixture
def last(first):
    """After release 0.9.0 has searched it for damage, mapped a scan, rated it and summarized it."""
    shutil.copytree(HERE / "format-1-in-0.9.0", first.out, dirs_exist_ok=True)
    (first.out / ".group.sha256").unlink()
    return first


@pytest.fixture(params=["first", "last"])
def old(request):
    return request.getfixturevalue(request.param)


def results(out):
    """The checksums of all that is not bookkeeping."""
    files = (
        path for path in out.rglob("[!.]*") if path.is_file() and path.name != "dataset_description.json"
    )
    return {
        path: checksum(path) for path in files if not (path.parent.name == "log" and path.suffix == ".json")
    }


def renamed(animal, name):
    """Return another animal of format 1 in the same folder, with the same results."""
    other = OutputPaths(animal.out, name)
    for path in (path for path in animal.home.rglob("*") if path.is_file()):
        copy = other.home / str(path.relative_to(animal.home)).replace(animal.name, other.name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        is_record = path.parent == animal.log and path.suffix == ".json"
        content = path.read_bytes()
        copy.write_bytes(content.replace(animal.name.encode(), other.name.encode()) if is_record else content)
    return other


def test_no_result_changes_and_no_old_record_is_left(old):
    before, scans = results(old.out), read_json(old.log / "preprocess.json")["Inputs"]
    migrate(old.out)
    assert before.items() <= results(old.out).items() and check_format(old.out) == 2 and state(old).is_current
    assert [path.name for path in old.log.glob("*.json")] == ["record.json"]
    assert Source.stored(Record.of(old)).runs == [scans["T1w-1"], scans["T2w-1"]]


def test_ratings_maps_and_the_summary_still_hold(last):
    assert np.isfinite(PREEMACS.surface_image(last.out, data="t2").data.parts["left"]).mean() > 0.8
    before = results(last.out)
    write_overview(last.out)
    assert read_ratings(last.out) == {"sub-demo": ("doubtful", "Check the left pole.")}
    assert all(
        checksum(path) == before[path] for path in (*last.maps.iterdir(), last.out / "group/index.html")
    )
    last.edit("mask").unlink()
    write_overview(last.out)
    assert "sub-demo is outdated" in (last.out / "group/index.html").read_text()


def test_a_map_of_earlier_surfaces_is_set_aside(last):
    sidecar = next(last.maps.glob("*.json"))
    write_json(sidecar, read_json(sidecar) | {"SurfaceSHA256": ["a", "b", "c"]})
    migrate(last.out)
    write_overview(last.out)
    assert not list(last.maps.iterdir()) and len(list(last.out.glob("set_aside/*/sub-demo/maps/*"))) == 4


def test_a_kill_leaves_one_format_or_the_other_and_the_next_command_ends_it(last, tmp_path):
    migrate(shutil.copytree(last.out, tmp_path / "loads the libraries"))
    start, before = shutil.copytree(last.out, tmp_path / "start"), results(last.out)
    records = {path: checksum(path) for path in last.log.glob("*.json")}
    for number in count(0, 2):
        shutil.rmtree(last.out)
        shutil.copytree(start, last.out)
        if not (child := os.fork()):
            changes = count(-number)
            sys.addaudithook(
                lambda event, _, n=changes: (
                    event in ("os.rename", "os.remove")
                    and not next(n)
                    and os.kill(os.getpid(), signal.SIGKILL)
                )
            )
            try:
                migrate(last.out)
            finally:
                os._exit(0)
        if not os.WIFSIGNALED(os.waitpid(child, 0)[1]):
            break
        if check_format(last.out) == 1:
            assert records == {path: checksum(path) for path in records}
        migrate(last.out)
        assert before.items() <= results(last.out).items() and state(last).is_current
        assert Record.of(last).stages["cortex"].sentence and len(list(last.log.glob("[!.]*.json"))) == 1
    assert number > 20


def test_a_read_only_folder_is_read_and_viewed_as_it_is(old, monkeypatch, served):
    monkeypatch.setattr(os, "access", lambda _, mode: mode != os.W_OK)
    before = {path: path.stat().st_mtime_ns for path in old.out.rglob("*")}
    assert np.nanmedian(PREEMACS.surface_image(old.out).data.parts["left"]) == pytest.approx(2, abs=0.5)
    viewer = served(old.out)
    client, animals = viewer.app.test_client(), f"/{viewer.token}/animals"
    assert client.get(animals).json["animals"][0]["status"] == "done"
    assert "pial" in client.get(f"{animals}/sub-demo").json["surfaces"]
    assert client.get(f"{animals}/sub-demo/mask/mask").status_code == 200
    assert before == {path: path.stat().st_mtime_ns for path in old.out.rglob("*")}


def test_an_animal_that_another_run_is_working_on_is_not_migrated(first):
    with running(first), pytest.raises(PREEMACS.InputError, match="Another run"):
        migrate(first.out)
    assert check_format(first.out) == 1


@pytest.mark.parametrize(
    "key", ["anat/*_hemi-L_pial.surf.gii", "anat/*_seg-lobes_morph.tsv", "anat/*_hemi-L_curv.shape.gii"]
)
def test_a_file_that_was_cut_before_is_found_and_named(first, key):
    path = first.place(key)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-2]))
    before = results(first.anat)
    with pytest.raises(PREEMACS.InputError, match=f"{path.name} is .* only PREEMACS 0.6.0 .* --redo"):
        PREEMACS.reconstruct(first.out)
    assert before.items() <= results(first.anat).items() and state(first).status == "damaged"
    shutil.copy(HERE / "format-1" / path.relative_to(first.out), path)
    assert state(first).is_current


def test_a_copy_whose_records_name_the_other_animal_takes_nothing_from_it(last):
    shutil.copytree(last.home, (copy := OutputPaths(last.out, "copy")).home)
    before = results(last.home) | results(last.freesurfer)
    PREEMACS.reconstruct(last.out, "copy")
    assert before.items() <= results(last.out).items() and state(copy).is_current and copy.edit("mask")
    assert "sub-demo" not in copy.path("spec").read_text() and PREEMACS.surface_image(last.out, "copy", "t2")


def test_an_old_animal_that_is_copied_into_a_new_folder_is_migrated(first, tmp_path):
    out = shutil.copytree(HERE / "format-2", tmp_path / "new")
    shutil.move(renamed(first, "old").home, out)
    migrate(out)
    assert [state(one).is_current for one in started_animals(out)] == [True, True]


@pytest.mark.parametrize("lost", ["*", "preprocess.json"])
@pytest.mark.parametrize("change", ["edit", "lesion mask", "template"])
def test_an_animal_that_has_lost_records_is_still_read_and_can_be_outdated(first, lost, change):
    if lost == "*":
        shutil.rmtree(first.edits)  # nothing would tell whether its edit is in use
    for path in first.log.glob(lost):
        path.unlink()
    assert PREEMACS.surface_image(first.out) and state(first).is_current
    places = (
        first.edit_places("white_mask")[0],
        first.lesion_mask,
        first.sourcedata / "template/tpl-PREEMACS_T1w.nii.gz",
    )
    write_json(places[["edit", "lesion mask", "template"].index(change)], {})
    assert state(first).status == "outdated"


def test_a_table_that_is_newer_than_its_stage_is_not_taken_on_the_reports_word(first):
    table, noted = first.path("lobe_table"), read_json(first.log / "report.json")
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:3]))
    noted["Inputs"][table.name] = checksum(table)
    write_json(first.log / "report.json", noted)
    for path in (path for path in first.home.rglob("*") if path != table):
        os.utime(path, (0, 1000 * (path.name != "preprocess.json")))
    migrate(first.out)
    assert f"{table.name} is damaged" in str(state(first))


def test_a_backup_of_an_animal_is_left_as_it_is_and_is_not_pooled(first):
    backups = [shutil.copytree(first.home, first.out / name) for name in ("sub-demo_old", "sub-demoOld")]
    before = results(backups[0]) | results(backups[1])
    migrate(first.out)
    assert before.items() <= results(first.out).items()
    assert Cohort.of(started_animals(first.out), ignore_gate=False).animals == [first]


def test_a_failure_is_remembered(first):
    write_json(OutputPaths(first.out, "lost").log / "failure.json", {"Message": "It had no brain."})
    migrate(first.out)
    assert [state(one).failure for one in started_animals(first.out)] == [None, "It had no brain."]


def test_results_from_before_the_search_for_damage_join_newer_ones_only_once_searched(
    first, tmp_path, capsys
):
    out = shutil.copytree(HERE / "format-2", tmp_path / "new")
    shutil.move(renamed(first, "old").home, out)

    def methods():
        assert main(["group", str(out), "--fwhm", "0"]) == 0
        return {row["participant_id"]: row["method"] for row in read_table(out / "group/morph.tsv")}

    assert methods() == {"sub-demo": "4.3.2.2.2.2.1"}
    assert (
        f"not been searched for damage. Run `preemacs surface {out} --subject old`" in capsys.readouterr().out
    )
    PREEMACS.assess_quality(out, "old")
    assert (
        methods()["sub-old"] == "1.1.1.1.1.1.1" and "methods differ" in (out / "group/index.html").read_text()
    )


def test_results_that_measure_known_damage_are_outdated(last):
    write_json(last.path("damage_sidecar"), {"Source": "network", "Places": [{}], "Warnings": []})
    (last.log / "report.json").unlink()
    migrate(last.out)
    assert "do not leave out the damage" in str(state(last))


def test_damage_that_is_found_later_outdates_them_at_once(first, monkeypatch):
    migrate(first.out)
    mask = Volume.load(first.path("mask"))
    monkeypatch.setattr(damage, "can_be_searched", lambda _: True)
    monkeypatch.setattr(
        damage, "find_damage", lambda _: (np.cumsum(mask.data).reshape(mask.shape) == 900) & (mask.data > 0)
    )
    with running(first):
        damage.STAGE.update(PipelineJob(first))
    assert "do not leave out the damage" in str(state(first))


@pytest.mark.parametrize("is_retrained", [False, True])
def test_a_newer_release_adds_outputs_and_changes_no_result(first, monkeypatch, caplog, is_retrained):
    if is_retrained:
        monkeypatch.setattr(stage, "checksum", lambda path: "new" if is_shipped(path) else checksum(path))
    before, files = results(first.anat), {*results(first.out)}
    PREEMACS.reconstruct(first.out)
    assert before.items() < results(first.anat).items() and files < {*results(first.out)}
    assert first.path("aseg_names").exists()
    assert "ThickAvg" in (first.freesurfer / "stats/lh.lobes.stats").read_text()
    page = first.report.read_text()
    assert all(
        words in page for words in ("PREEMACS 0.6.0, which", "N4 (Tustison", "ANTs SyN", "folding, after")
    )
    assert "The mask was edited." in page and "<li>Avants" in page
    (line,) = (message for message in caplog.messages if "newer method" in message)
    assert ("Atlas regions" in line) == is_retrained
    assert not list(first.out.glob("set_aside/*/*.tsv"))  # the user has not changed the group's table


def test_a_copy_that_may_have_been_changed_is_kept_when_it_is_written_anew(first):
    (stats := first.freesurfer / "stats/lh.lobes.stats").write_text("mine\n")
    PREEMACS.reconstruct(first.out)
    kept = next(first.out.glob(f"set_aside/*/{stats.relative_to(first.out)}"))
    assert kept.read_text() == "mine\n" != stats.read_text()


def test_a_report_from_before_its_pictures_were_stored_is_current(tmp_path, monkeypatch):
    animal = OutputPaths.named(shutil.copytree(HERE / "format-2", tmp_path / "out"), "demo")
    monkeypatch.setattr(report, "__version__", Record.of(animal).stages["report"].version)
    assert report.STAGE.is_current(PipelineJob(animal)) and not report.STAGE.missing_outputs(
        PipelineJob(animal)
    )


@pytest.mark.slow
def test_atlases_are_added_and_change_no_result(first, nmt_release):
    before = results(first.anat)
    PREEMACS.reconstruct(first.out, atlas_dir=nmt_release)
    assert before.items() < results(first.anat).items() and "CHARM2" in first.segmentations


def test_freesurfers_surfaces_gain_outputs_on_a_machine_without_it(old_animal, monkeypatch):
    monkeypatch.delenv("FREESURFER_HOME", raising=False)
    with updating(old_animal) as stored:
        stored.stages["cortex"].settings = {"Engine": "freesurfer", "Build": "of another machine"}
    assert "cortex" in Plan.of(PipelineJob(old_animal), ("segment", "cortex")).remaining


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["bf9e462", "e1c4447"])
def test_a_whole_folder_of_an_earlier_commit_keeps_every_value(commit, demo_scans, preemacs, tmp_path):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the clone's history")
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=tmp_path, check=True)
    animal = OutputPaths.named(tmp_path / "out", "a")
    run = ["run", "--t1", demo_scans[0], "--t2", demo_scans[1], "--subject", "a", "--out", animal.out]
    for words in (run, ["group", animal.out]):
        subprocess.run([sys.executable, "-m", "PREEMACS", *words], cwd=tmp_path, check=True)
    before, table = results(animal.anat), read_table(animal.out / "group/morph.tsv")
    assert check_format(animal.out) == 1
    assert [preemacs(*words).returncode for words in (run, ["group", animal.out])] == [0, 0]
    assert before.items() <= results(animal.anat).items() and not (animal.out / "set_aside").exists()
    for row, now in zip(table, read_table(animal.out / "group/morph.tsv"), strict=True):
        assert row.items() <= now.items()
