import re
import shlex
from collections import Counter
from inspect import signature
from itertools import pairwise, product

import pytest

from PREEMACS.freesurfer.installation import VERSIONS
from PREEMACS.freesurfer.own_steps import OwnSteps
from PREEMACS.freesurfer.steps import expert_options, patch_files, plan
from PREEMACS.system.files import read_table


@pytest.mark.parametrize(("version", "has_t2"), list(product(VERSIONS, (True, False))))
def test_each_file_is_written_once_and_before_it_is_read(version, has_t2):
    written = Counter()
    for step in (steps := plan(version, "sub-a", has_t2)):
        assert set(step.reads) <= set(written), step
        written.update(step.writes)
        named = {
            word for word in step.command if "/" in word and not word.endswith((".log", "T2", "blanked"))
        }
        assert named <= {*step.reads, *step.writes}
        if step.is_own:
            signature(getattr(OwnSteps, step.command[0][1:])).bind("self", *step.reads, *step.writes)
    assert set(written.values()) == {1} and len({step.name for step in steps}) == len(steps)
    assert {f"surf/{h}h.{name}" for h in "lr" for name in ("pial", "thickness", "sphere.reg")} <= set(written)
    assert any("T2" in name for name in written) == has_t2


def test_the_table_gives_a_reason_for_every_departure():
    rows = read_table(patch_files()[0])
    assert {row["status"] for row in rows} == {"kept", "changed", "replaced", "dropped"}
    assert all(row["why"] for row in rows if row["status"] != "kept")
    assert not any(row["command"] for row in rows if row["status"] == "dropped")
    assert (
        len({row["step"] for row in rows if row["paper"] != "absent"}) == 27
    )  # the rows of the paper's Table 1


def test_every_expert_option_reaches_its_program():
    steps = [step for version in VERSIONS for step in plan(version, "sub-a", True)]
    for program, options in expert_options(patch_files()[1]).items():
        lines = [step.line for step in steps if step.command[0] == program]
        assert any(shlex.join(options) in line for line in lines)


@pytest.mark.parametrize("version", VERSIONS)
def test_the_bias_is_not_corrected_a_second_time(version):
    (step,) = (step for step in plan(version, "sub-a", True) if step.name == "nu.mgz")
    assert step.command[0] == "mri_add_xform_to_header" and step.command[-2] == "mri/orig.mgz"


@pytest.mark.parametrize("version", VERSIONS)
def test_the_topology_is_checked_straight_after_it_is_fixed(version):
    pairs = pairwise(plan(version, "sub-a", True))
    after = [
        (one.command, one.reads == fix.writes) for fix, one in pairs if "mris_fix_topology" in fix.command
    ]
    assert after == [(("@check_topology",), True)] * 2


@pytest.mark.parametrize("version", VERSIONS)
def test_the_thickness_cap_is_raised(version):
    (line,) = (step.line for step in plan(version, "sub-a", True) if "surf/lh.thickness" in step.writes)
    assert re.search(r"-max 10 " if version == 6 else r"--thickness \S+ \S+ 20 10 ", line)


@pytest.mark.parametrize(
    ("output", "interface", "inputs"),
    [
        ("T1.mgz", "Normalize", {"in_file": 0, "gradient": 1, "args": "-mprage"}),
        ("nu.mgz", "AddXFormToHeader", {"transform": 0, "in_file": 1, "copy_name": True}),
        ("brain.finalsurfs.mgz", "ApplyMask", {"in_file": 0, "mask_file": 1, "mask_thresh": 5.0}),
        ("wm.usual.mgz", "SegmentWM", {"in_file": 0, "args": "-mprage"}),
        (
            "wm.asegedit.mgz",
            "EditWMwithAseg",
            {"in_file": 0, "brain_file": 1, "seg_file": 2, "keep_in": True},
        ),
        ("wm.mgz", "MRIPretess", {"in_filled": 0, "label": "wm", "in_norm": 1}),
        (
            "filled.mgz",
            "MRIFill",
            {"transform": 0, "segmentation": 1, "in_file": 2, "log_file": "scripts/ponscc.cut.log"},
        ),
        ("lh.orig.pieces", "MRITessellate", {"in_file": 0, "label_value": 255}),
        ("lh.orig.nofix", "ExtractMainComponent", {"in_file": 0}),
        ("lh.inflated.nofix", "MRIsInflate", {"in_file": 0, "no_save_sulc": True}),
        ("lh.qsphere.nofix", "Sphere", {"in_file": 0, "magic": True, "seed": 1234}),
        ("lh.orig", "RemoveIntersection", {"in_file": 0}),
    ],
)
def test_nipypes_interfaces_spell_the_commands_as_we_do(output, interface, inputs, tmp_path, monkeypatch):
    """They were written for FreeSurfer 6. For a file, `inputs` has its place among the step's reads."""
    monkeypatch.setenv("NIPYPE_NO_ET", "1")
    from nipype.interfaces import freesurfer

    (step,) = (step for step in plan(6, "sub-a", True) if step.name == output)
    monkeypatch.chdir(tmp_path)
    for name in step.reads:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    given = {
        name: step.reads[value]
        if name.startswith(("in_", "transform", "seg")) or (name.endswith("_file") and name != "log_file")
        else value
        for name, value in inputs.items()
    }
    theirs = getattr(freesurfer, interface)(out_file=step.writes[0], **given).cmdline
    words = re.sub(r"\.0+\b", "", theirs.replace(f"{tmp_path}/", "").replace("-thresh", "-T")).split()
    assert sorted(words) == sorted(step.command) and words[-2:] == list(step.command[-2:])


@pytest.mark.parametrize("version", [None, "6.0.0", "8.1.0"])
def test_a_dry_run_prints_the_commands_and_writes_nothing(
    stand_in, preemacs, inb_scans, monkeypatch, tmp_path, version
):
    monkeypatch.delenv("FREESURFER_HOME", raising=False)
    if version:
        (stand_in(version) / "license.txt").unlink()
    out = tmp_path / "it's $(out)"
    arguments = "run", "--t1", inb_scans[0], "--subject", "a", "--session", "1", "--out", out, "--dry-run"
    result = preemacs(*arguments, "--engine", "freesurfer")
    assert result.returncode == 0 and "not yet been run against FreeSurfer itself" in result.stdout
    _, folder, *commands = filter(
        None, (shlex.split(line, comments=True) for line in result.stdout.splitlines())
    )
    assert folder == ["cd", str(out / "sourcedata/recon-all/sub-a_ses-1")]
    assert ("mris_make_surfaces" in {words[0] for words in commands}) == (version == "6.0.0")
    assert "T2" not in result.stdout.replace(str(out), "") and "sub-a_ses-1 lh" in result.stdout
    assert preemacs(*arguments, "--engine", "freesurfer", "--longitudinal").returncode == 2
    assert preemacs(*arguments).returncode == 2 and not out.exists()
