import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from PREEMACS.anatomy.template import Template
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.sphere import RADIUS, icosphere

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def no_atlases(tmp_path_factory):
    """No test reaches the network, or the user's own TemplateFlow home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREEMACS_OFFLINE", "1")
        patch.setenv("TEMPLATEFLOW_HOME", str(tmp_path_factory.mktemp("templateflow")))
        yield


@pytest.fixture(scope="session")
def data():
    if not (SHARED / "data").exists():
        pytest.skip("needs the public scans in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def judge(data):
    """Scores from a script that shares no code with the product."""
    pytest.importorskip("cat_surf")
    from cases import judge

    return judge


@pytest.fixture(scope="session")
def preemacs():
    def call(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "PREEMACS", *map(str, arguments)], capture_output=True, text=True
        )

    return call


@pytest.fixture(scope="session")
def inb_scans(data):
    """The real animal's T1w and T2w."""
    return [data / "eval/inb" / f"{contrast}.nii.gz" for contrast in ("T1w", "T2w")]


@pytest.fixture(scope="session")
def nmt_release(data):
    return data / "train/NMT_v2.0_sym"


@pytest.fixture(scope="session")
def template():
    return Template()


@pytest.fixture(scope="session")
def ball():
    def mesh(radius_mm, centre=(0, 0, 0), subdivisions=4):
        sphere = icosphere(subdivisions)
        return sphere.at(sphere.points * radius_mm / RADIUS + centre)

    return mesh


@pytest.fixture
def radii():
    """Each voxel's distance from the centre of a 0.5 mm grid."""
    grid = Volume.box(np.array([[-14.0] * 3, [14.0] * 3]), 0.5)
    return grid.like(np.linalg.norm(grid.points_mm(), axis=-1).astype("f4"))


@pytest.fixture(scope="session")
def dice():
    return lambda first, second: 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.fixture
def opened():
    """A page in headless Chromium. The test fails if it logs an error or asks for anything but a page."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on PATH")
    faults = []
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:

        def page_of(path):
            page = browser.new_page(offline=True, viewport={"width": 1300, "height": 900})
            page.on("console", lambda message: faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(error))
            page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url[:80]))
            page.goto(path.as_uri())
            return page

        yield page_of
    assert faults == []


@pytest.fixture(scope="session")
def install_stand_in():
    """Makes a folder look like FreeSurfer's, and returns the variables that select it."""

    def install(home, version="7.4.1"):
        (home / "bin").mkdir(parents=True)
        (home / "build-stamp.txt").write_text(f"stand-in-{version}-20260101\n")
        (home / "license.txt").write_text("A stand-in for a licence. It is no key.\n")
        script = Path(__file__).with_name("freesurfer") / "stand_in.py"
        for program in runpy.run_path(str(script))["PROGRAMS"]:
            path = home / "bin" / program
            path.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, str(script), program])} "$@"\n')
            path.chmod(0o755)
        return {
            "FREESURFER_HOME": str(home),
            "FS_LICENSE": "",
            "STAND_IN_CALLS": str(home.parent / "calls.txt"),
        }

    return install


@pytest.fixture
def rng():
    return np.random.default_rng(0)
