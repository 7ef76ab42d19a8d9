"""The manual builds, its reference is current, and its tutorial works."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pytest
from mkdocs.exceptions import Abort

from PREEMACS.cli.arguments import build_parser
from PREEMACS.simulation.phantom import PATCH_CENTRE_MM, PATCH_RADII_MM
from PREEMACS.system.files import read_table

DOCS = Path(__file__).resolve().parents[1] / "docs"
TUTORIAL = (DOCS / "tutorial.md").read_text("utf-8")
COMMANDS = [shlex.split(line) for line in re.findall(r"^preemacs (.*)", TUTORIAL, re.MULTILINE)]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(DOCS / "build.py"))


def test_the_reference_is_that_of_the_code(script):
    for path, text in script["reference_pages"]().items():
        assert path.read_text("utf-8") == text, "run `python docs/build.py`"


def test_the_site_has_every_page(script, tmp_path):
    script["build_site"](tmp_path)
    assert {page.stem for page in DOCS.glob("*.md")} == {page.stem for page in tmp_path.glob("docs/*.html")}


@pytest.mark.parametrize("link", ["gone.md", "#gone", "gone.png"])
def test_a_broken_link_stops_the_build(script, tmp_path, link):
    (tmp_path / "mkdocs.yml").write_text((DOCS.parent / "mkdocs.yml").read_text("utf-8").partition("nav:")[0])
    (tmp_path / "README.md").write_text("# Here\n\n[Here](#here)")
    script["build_site"](tmp_path / "site", tmp_path)
    (tmp_path / "README.md").write_text(f"# Here\n\n[Gone]({link})")
    with pytest.raises(Abort):
        script["build_site"](tmp_path / "site", tmp_path)


def test_the_tutorials_commands_exist():
    actions = [build_parser().parse_args(words).action.__name__ for words in COMMANDS]
    assert actions == ["simulate", "bids", "view", "group"]


def test_a_study_is_not_simulated_over_other_files(preemacs, tmp_path):
    (tmp_path / "participants.tsv").write_text("mine")
    result = preemacs("simulate", tmp_path)
    assert result.returncode == 2 and "is not empty" in result.stderr
    assert (tmp_path / "participants.tsv").read_text() == "mine"


def served_list(words):
    command = [sys.executable, "-m", "PREEMACS", *words, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            with urlopen(
                re.search(r"http://127\.0\.0\.1:\S+", viewer.stdout.readline())[0] + "animals"
            ) as page:
                return page.read()
        finally:
            viewer.terminate()


@pytest.mark.slow
def test_the_tutorial_finds_the_thinned_patch_and_nothing_else(preemacs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for words in COMMANDS:
        if words[0] == "view":
            assert served_list(words).count(b'"done"') == 8
        else:
            assert (result := preemacs(*words)).returncode == 0, result.stderr
    assert all(Path(name).exists() for name in re.findall(r"`((?:out|study)/\S+)`", TUTORIAL))
    (cluster,) = read_table(next(Path("out/group/model-thinning").glob("*_clusters.tsv")))
    peak_mm = [float(cluster[axis]) for axis in "xyz"]
    assert np.linalg.norm(np.subtract(peak_mm, PATCH_CENTRE_MM)) < PATCH_RADII_MM[1]
    assert -0.55 < float(cluster["mean_effect"]) < -0.25
