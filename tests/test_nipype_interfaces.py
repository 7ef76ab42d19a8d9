"""The three modules in a lab's own nipype workflow."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import PREEMACS
from PREEMACS.interfaces import AssessQuality, Preprocess, Reconstruct
from PREEMACS.outputs.layout import OutputPaths

MANUAL = (Path(__file__).resolve().parents[1] / "docs/nipype.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("interface", "function", "result"),
    [
        (Preprocess, PREEMACS.preprocess, PREEMACS.PreprocessResult),
        (AssessQuality, PREEMACS.assess_quality, PREEMACS.QualityResult),
        (Reconstruct, PREEMACS.reconstruct, PREEMACS.SurfaceResult),
    ],
)
def test_inputs_and_outputs_are_named_as_the_arguments_and_results(interface, function, result):
    def public(spec):
        return {name for name in spec().copyable_trait_names() if not name.startswith("_")}

    assert public(interface.input_spec) == set(inspect.signature(function).parameters)
    assert public(interface.output_spec) == {"out", *(one.name for one in fields(result))}


def test_the_manuals_workflow_writes_where_it_is_started_and_feeds_another_node(copy, demo_scans, tmp_path):
    for scan in demo_scans:
        (tmp_path / scan.name.removeprefix("sub-demo_")).symlink_to(scan)
    shutil.rmtree(copy.freesurfer)
    (program,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "lab.py").write_text(program.replace("m01", "demo"))
    variables = os.environ | {"NIPYPE_NO_ET": "1"}
    result = subprocess.run(
        [sys.executable, "lab.py"], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert (copy.freesurfer / "surf/lh.pial").exists()
    (collected,) = (tmp_path / "collected").rglob("*.tsv")
    assert collected.read_bytes() == copy.path("lobe_table").read_bytes()


def test_one_animal_gives_values_and_several_give_lists(copy):
    one = AssessQuality(out=copy.out, subject="demo", template="shipped").run().outputs
    assert (one.verdict, one.session, one.report) == ("minimal", None, str(copy.report))
    shutil.copytree(copy.home, OutputPaths(copy.out, "twin").home)
    both = AssessQuality(out=copy.out, nprocs=1).run().outputs
    assert (both.subject, both.verdict) == (["demo", "twin"], ["minimal", "minimal"])


def test_bad_input_is_refused_as_by_the_function(tmp_path):
    with pytest.raises(PREEMACS.InputError, match="no preprocessed sub-a"):
        Reconstruct(out=tmp_path, subject="a").run()


def test_nipype_loads_only_when_the_interfaces_are_used_and_asks_no_server():
    program = """
import socket, sys, PREEMACS
assert "nipype" not in sys.modules
asked = []
socket.getaddrinfo = lambda *where, **_: asked.append(where) or []
PREEMACS.interfaces.Preprocess()
assert not asked, asked
"""
    variables = {name: value for name, value in os.environ.items() if "NO_ET" not in name}
    assert subprocess.run([sys.executable, "-c", program], env=variables).returncode == 0
