"""The product as it is installed: from a wheel, and away from the clone."""

import os
import re
import subprocess
import sys
from email import message_from_string
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from packaging.specifiers import SpecifierSet

import PREEMACS
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import read_json

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """An interpreter that finds the unpacked wheel first, and works in the folder that holds it."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True
    )
    with ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)

    def call(*arguments, **variables):
        command = [sys.executable, *arguments]
        result = subprocess.run(
            command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    return call


@pytest.mark.parametrize("name", ["templates", "qc", "freesurfer_patches"])
def test_it_holds_all_shipped_data(python, name):
    program = f"from PREEMACS.system.resources import data_folder; print(data_folder({name!r}))"
    installed = Path(python("-c", program).strip())
    assert installed.parts[-3:] == ("PREEMACS", "data", name)
    assert {path.relative_to(installed) for path in installed.rglob("*")} == {
        path.relative_to(ROOT / name) for path in (ROOT / name).rglob("*")
    }


def test_it_installs_on_just_the_pythons_that_it_and_the_readme_name(python):
    program = "import glob; print(open(glob.glob('*.dist-info/METADATA')[0], encoding='utf-8').read())"
    metadata = message_from_string(python("-c", program))
    accepted = list(SpecifierSet(metadata["Requires-Python"]).filter(f"3.{minor}" for minor in range(30)))
    assert accepted == re.findall(r"Python :: (3\.\d+)", " ".join(metadata.get_all("Classifier")))
    assert f"Python {accepted[0]} to {accepted[-1]}" in metadata.get_payload()


def test_the_citation_names_this_version():
    assert f"\nversion: {PREEMACS.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.slow
def test_the_demo_finds_its_known_thickness_even_without_openmp(python, tmp_path):
    # numba's fallback ends the process if two threads call parallel kernels at once.
    printed = python("-m", "PREEMACS", "demo", tmp_path, "--nprocs", "2", NUMBA_THREADING_LAYER="workqueue")
    assert float(re.search(r"known truth: ([\d.]+) mm", printed)[1]) <= 0.095
    assert str(tmp_path / "sub-demo.html") in printed
    assert (
        read_json(OutputPaths.named(tmp_path, "demo").path("sidecar"))["InputToOutput"] != np.eye(4).tolist()
    )
