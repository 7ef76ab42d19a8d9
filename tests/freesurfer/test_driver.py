"""Order, resuming and errors, with stand-ins for FreeSurfer's programs and for our own steps."""

import gzip
import os
import signal
import threading
import time
from pathlib import Path

import pytest

from PREEMACS.errors import InputError, PreemacsError
from PREEMACS.freesurfer import driver
from PREEMACS.freesurfer.installation import Installation
from PREEMACS.freesurfer.steps import plan
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.system.files import checksum


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "l'étude [1]" / "sub-a"


@pytest.fixture
def run(folder):
    def carry_out(has_t2=False, until=None, white_edit=""):
        """Returns the calls that were made."""
        calls, found = Path(os.environ["STAND_IN_CALLS"]), Installation.find()
        calls.write_text("")

        def stand_in_for_ours(step):
            for name in step.writes:
                (folder / name).write_text(name + white_edit * (step.command == ("@edit_white",)))

        steps = plan(found.major, folder.name, has_t2)
        last = [step.name for step in steps].index(until) + 1 if until else None
        driver.carry_out(
            steps[:last], ResultFolder(folder.parent, folder), found, stand_in_for_ours, sources=white_edit
        )
        return calls.read_text().splitlines()

    return carry_out


@pytest.mark.parametrize(("version", "has_t2"), [("6.0.0", True), ("6.0.0", False), ("8.1.0", False)])
def test_every_command_finds_its_inputs_and_freesurfer_is_left_alone(stand_in, run, version, has_t2):
    before = checksum(home := stand_in(version))
    assert run(has_t2) == [step.line for step in plan(int(version[0]), "sub-a", has_t2) if not step.is_own]
    assert run(has_t2) == [] and checksum(home) == before


@pytest.mark.parametrize(
    ("fault", "said"), [("crash", r"exited with 1.*\n.*out of luck"), ("silent", "did not write")]
)
def test_a_failure_names_its_log_and_the_rerun_resumes(stand_in, run, folder, monkeypatch, fault, said):
    stand_in()
    monkeypatch.setenv("STAND_IN_FAULT", f"mri_fill {fault}")
    with pytest.raises(PreemacsError, match=f"`mri_fill .*{said}") as raised:
        run()
    assert raised.value.exit_code == 1 and str(log := folder / "scripts/logs/filled.mgz.log") in str(
        raised.value
    )
    assert log.read_text().startswith("mri_fill -a")
    monkeypatch.delenv("STAND_IN_FAULT")
    assert [call.split()[0] for call in run(until="filled.mgz")] == ["mri_fill"]


def test_a_licence_that_freesurfer_refuses_is_the_users_to_mend(stand_in, run, monkeypatch):
    stand_in()
    monkeypatch.setenv("STAND_IN_FAULT", "mri_normalize licence")
    with pytest.raises(InputError, match=r"does not accept its licence .* set FS_LICENSE"):
        run()


def test_only_what_a_change_reaches_is_redone(stand_in, run, folder):
    stand_in()
    everything = run(until="filled.mgz")
    assert [call.split()[0] for call in run(until="filled.mgz", white_edit="!")] == [
        "mri_pretess",
        "mri_fill",
    ]
    (folder / "mri/T1.mgz").unlink()
    assert run(until="filled.mgz", white_edit="!") == [everything[1]]
    stand_in("7.3.2")
    assert run(until="filled.mgz", white_edit="!") == everything


def test_a_file_changed_by_hand_is_set_aside_and_made_again(stand_in, run, folder):
    stand_in()
    run(until="filled.mgz")
    ours = (folder / "mri/wm.mgz").read_bytes()
    (folder / "mri/wm.mgz").write_bytes(mine := gzip.compress(b"mine"))
    assert [call.split()[0] for call in run(until="filled.mgz")] == ["mri_pretess"]
    assert (folder / "mri/wm.mgz").read_bytes() == ours
    assert [path.read_bytes() for path in folder.parent.glob("set_aside/*/sub-a/mri/*")] == [mine]


def test_a_cut_file_is_made_again(stand_in, run, folder):
    stand_in()
    run(until="filled.mgz")
    whole = (path := folder / "mri/wm.mgz").read_bytes()
    path.write_bytes(whole[:3])
    assert [call.split()[0] for call in run(until="filled.mgz")] == [
        "mri_pretess"
    ] and path.read_bytes() == whole


def test_a_command_that_outlives_its_run_keeps_the_next_one_out(stand_in, run, folder, monkeypatch):
    stand_in()
    monkeypatch.setenv("STAND_IN_FAULT", "mri_normalize hang")

    def abandoned(command, **options):
        if command[0].name != "mri_normalize":
            return real(command, **options)
        threading.Thread(target=real, args=[command], kwargs=options).start()
        while not (folder / "hanging").exists() or not (folder / "hanging").read_text():
            time.sleep(0.05)
        raise SystemExit

    real = driver.subprocess.run
    monkeypatch.setattr(driver.subprocess, "run", abandoned)
    with pytest.raises(SystemExit):
        run()
    try:
        with pytest.raises(InputError, match="still at work"):
            run()
    finally:
        os.kill(int((folder / "hanging").read_text()), signal.SIGKILL)
