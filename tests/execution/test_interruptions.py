"""Real kills, a really full disk, and two runs at once."""

import shutil
import subprocess
import sys
import time

import pytest

from PREEMACS.execution.locks import running
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.source import Source
from PREEMACS.system.files import checksum, visible_files, write_json
from PREEMACS.version import __version__

COMMAND = [sys.executable, "-m", "PREEMACS"]


def files(folder):
    return {path.relative_to(folder): checksum(path) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_run_killed_in_every_stage_ends_with_the_same_results(demo, demo_scans, usual_stages, tmp_path):
    animal, (t1, t2) = OutputPaths.named(tmp_path, "demo"), demo_scans
    command = [*COMMAND, "run", "--t1", t1, "--t2", t2, "--subject", "demo", "--out", tmp_path]
    earlier = {}
    for name, stage in usual_stages.items():
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as run:
            while not (earlier.keys() <= Record.of(animal).stages.keys() and is_locked(animal)):
                assert run.poll() is None, stage.title
                time.sleep(0.01)
            time.sleep(Record.of(demo).stages[name].seconds / 10)
            run.kill()
        stored = Record.of(animal).stages
        assert name not in stored or not stored[name].outputs
        earlier = {one: entry or stored[one] for one, entry in earlier.items()} | {name: None}
    subprocess.run(command, check=True)
    assert all(entry in (None, Record.of(animal).stages[name]) for name, entry in earlier.items())
    assert files(animal.anat) == files(demo.anat)
    assert files(animal.freesurfer) == files(demo.freesurfer)
    assert not list(tmp_path.rglob(".partial-*"))


def is_locked(animal):
    """Whether a stage is being made, seen without touching the lock."""
    path = animal.log / ".write.lock"
    with open("/proc/locks") as locks:  # noqa: PTH123
        return path.exists() and f":{path.stat().st_ino} " in locks.read()


def test_a_full_disk_loses_nothing_and_the_run_resumes(demo, copy, tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("needs `unshare`, to mount a small disk that only this test sees")
    shutil.rmtree(copy.freesurfer)
    script = """
        mkdir small && mount -t tmpfs -o size=$(( $(du -sk out | cut -f1) + 2000 ))k tmpfs small
        cp -r out/. small
        "$@" surface small 2> full.txt; echo $?; cp -r small full
        mount -o remount,size=500m small
        "$@" surface small; echo $?; cp -r small resumed
    """
    shell = [*private, "sh", "-c", script, "sh", *COMMAND]
    result = subprocess.run(shell, cwd=tmp_path, capture_output=True, text=True)
    codes = [line for line in result.stdout.splitlines() if line.isdigit()]
    assert codes == ["1", "0"], result.stderr
    assert "is full: free space" in (tmp_path / "full.txt").read_text().splitlines()[-1]
    full, resumed = (OutputPaths.named(tmp_path / name, "demo") for name in ("full", "resumed"))
    assert (files(full.anat), files(full.freesurfer)) == (files(demo.anat), {})
    assert files(resumed.freesurfer) == files(demo.freesurfer)


def test_a_second_run_on_one_animal_is_refused_and_others_are_not(copy, preemacs):
    with running(copy):
        result = preemacs("surface", copy.out)
    assert result.returncode == 2
    assert "Another run is working on sub-demo" in result.stderr
    with running(OutputPaths.named(copy.out, "other")):
        assert preemacs("surface", copy.out).returncode == 0


def test_repeating_a_finished_command_loads_and_writes_nothing(copy, demo_scans, usual_stages):
    program = "import sys; from PREEMACS.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    arguments = [
        "run",
        "--t1",
        demo_scans[0],
        "--t2",
        demo_scans[1],
        "--subject",
        "sub-demo",
        "--out",
        copy.out,
    ]
    written = {path: path.stat().st_mtime_ns for path in copy.out.rglob("[!.]*.*")}
    result = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    assert result.stderr.count("reused") == len(usual_stages)
    assert not {"tensorflow", "nipype"} & set(result.stdout.split())
    assert written == {path: path.stat().st_mtime_ns for path in copy.out.rglob("[!.]*.*")}


def test_each_result_is_recorded_with_its_version_options_and_inputs(demo, demo_scans, usual_stages):
    record = Record.of(demo)
    source = Source.stored(record)
    assert {record.stages[name].version for name in usual_stages} == {__version__}
    assert (source.runs, source.corrections["flip_lr"]) == ([*map(checksum, demo_scans)], False)
    recorded = {demo.place(key): written.checksum for key, written in record.outputs.items()}
    results = *demo.anat.iterdir(), *visible_files(demo.freesurfer), demo.report
    assert recorded.items() >= {path: checksum(path) for path in results}.items()
    assert not [
        key for entry in record.stages.values() for key in (*entry.inputs, *entry.outputs) if "demo" in key
    ]


@pytest.mark.parametrize("command", ["run", "surface", "bids"])
def test_a_folder_of_a_newer_format_is_refused(demo_scans, dataset, preemacs, tmp_path, command):
    write_json(tmp_path / "out/dataset_description.json", {"OutputFormatVersion": 99})
    before = {"run": ["--t1", demo_scans[0], "--subject", "a", "--out"], "surface": [], "bids": [dataset]}
    result = preemacs(command, *before[command], tmp_path / "out", *["participant"] * (command == "bids"))
    assert result.returncode == 2
    assert "has output format 99" in result.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["dataset_description.json"]
