import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

from PREEMACS.anatomy.template import Template
from PREEMACS.execution.locks import running
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.sphere import RADIUS, icosphere
from PREEMACS.migration import migrate
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Entry, Written, updating
from PREEMACS.viewer.server import Viewer
from PREEMACS.workflow.job import PipelineJob

SHARED = Path(__file__).resolve().parents[2] / "shared"
STORED_FORMATS = Path(__file__).with_name("migration")


@pytest.fixture(scope="session", autouse=True)
def no_atlases(tmp_path_factory):
    """No test reaches the network, or the user's own caches."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREEMACS_OFFLINE", "1")
        patch.setenv("TEMPLATEFLOW_HOME", str(tmp_path_factory.mktemp("templateflow")))
        patch.setenv("PREEMACS_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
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
        result = subprocess.run(
            [sys.executable, "-m", "PREEMACS", *map(str, arguments)], capture_output=True, text=True
        )
        assert not re.search(r"\.py:\d+: \w+Warning", result.stderr), result.stderr
        return result

    return call


@pytest.fixture(scope="session")
def inb_scans(data):
    """The real animal's T1w and T2w."""
    return [data / "eval/inb" / f"{contrast}.nii.gz" for contrast in ("T1w", "T2w")]


@pytest.fixture(scope="session")
def nmt_release(data):
    return data / "train/NMT_v2.0_sym"


@pytest.fixture(scope="session")
def published(nmt_release):
    """The files of AFNI's release, by their names in TemplateFlow."""
    folder, end = nmt_release / "NMT_v2.0_sym_05mm", "NMT_v2.0_sym_05mm"
    files = {
        "res-2_desc-brain_T1w": f"{end}_SS",
        "res-2_atlas-D99_dseg": f"D99_atlas_in_{end}",
        **{
            f"res-2_atlas-{name}_desc-level{n}_dseg": f"supplemental_{name}/{name}_{n}_in_{end}"
            for name in ("CHARM", "SARM")
            for n in range(1, 7)
        },
    }
    return {
        f"tpl-NMT31Sym/tpl-NMT31Sym_{name}.nii.gz": folder / f"{own}.nii.gz" for name, own in files.items()
    }


@pytest.fixture(scope="session")
def spaces_dir(data):
    return data / "spaces/RheMAP-Surf"


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Returns a folder that `make` has filled.

    Test processes that are given the same new folder in PREEMACS_TEST_RUNS share what is made there.
    """
    runs = Path(os.environ.get("PREEMACS_TEST_RUNS") or tmp_path_factory.mktemp("runs"))

    def folder(name, make):
        out, mark = runs / name, runs / f"{name}.done"
        with FileLock(runs / f"{name}.lock"):
            if not mark.exists():
                shutil.rmtree(out, ignore_errors=True)
                make(out)
                mark.touch()
        return out

    return folder


@pytest.fixture(scope="session")
def shrunk_demo(demo, made_once):
    def shrink(out):
        subprocess.run([sys.executable, STORED_FORMATS / "shrink.py", demo.out, out], check=True)

    return made_once("shrunk", shrink)


@pytest.fixture
def small(shrunk_demo, tmp_path):
    """A copy of the simulated animal with 2 mm voxels, 642 vertices a side and an edited brain mask."""
    return OutputPaths.named(shutil.copytree(shrunk_demo, tmp_path / "out"), "demo")


@pytest.fixture
def old_animal(tmp_path):
    """A small animal as release 0.6.0 stored it, migrated. It is for tests of stored formats alone."""
    migrate(out := shutil.copytree(STORED_FORMATS / "format-1", tmp_path / "out"))
    return OutputPaths.named(out, "demo")


@pytest.fixture(scope="session")
def as_if_written():
    """Records files that a test has written or changed, as if a stage had made them so."""

    def record_them(animal, *paths, stage="preprocess"):
        with updating(animal) as record:
            for key, written in ((animal.key(path), Written.of(path)) for path in paths):
                entries = [entry for entry in record.stages.values() if key in entry.outputs]
                (entries or [record.stages.setdefault(stage, Entry())])[0].outputs[key] = written
                for entry in (entry for entry in record.stages.values() if key in entry.inputs):
                    entry.inputs[key] = written.checksum

    return record_them


@pytest.fixture(scope="session")
def wb():
    if not shutil.which("wb_command"):
        pytest.skip("needs Connectome Workbench's wb_command on PATH")

    def command(*words, cwd=None):
        result = subprocess.run(["wb_command", *map(str, words)], capture_output=True, text=True, cwd=cwd)
        assert (result.returncode, "WARNING" in result.stderr) == (0, False), result.stderr
        return " ".join(result.stdout.split())

    return command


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
def job_with(monkeypatch):
    """Makes a job whose pipeline is the given stages."""

    def job(animal, *stages, **options):
        monkeypatch.setattr(PipelineJob, "stages", lambda *_, **__: {stage.name: stage for stage in stages})
        return PipelineJob(animal, **options)

    return job


@pytest.fixture
def carried_out():
    """Takes a job through the named stages, and puts their results in place. It writes no report."""

    def carry_out(job, *names):
        with running(job.animal):
            job.start()
            for name in names or job.stages():
                job.stages()[name].update(job)
            if (draft := Draft(job.animal)).exists:
                draft.drop_outdated()
                job.take_in_edits()
                draft.swap(job.redo)
                draft.discard()

    return carry_out


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def inb(inb_scans, preemacs, made_once):
    """One whole run on the real animal."""

    def run(out):
        t1, t2 = inb_scans
        result = preemacs("run", "--t1", t1, "--t2", t2, "--subject", "inb", "--out", out)
        assert result.returncode == 0, result.stderr
        assert re.search(r"White and pial surfaces +\d+ s", result.stderr)
        assert "lobes only" in result.stderr

    return OutputPaths.named(made_once("l'animal [é], 1", run), "inb")


@pytest.fixture(scope="session")
def demo(preemacs, made_once):
    """One whole run on a simulated animal, which needs nothing but the clone."""

    def run(out):
        result = preemacs("demo", out)
        assert result.returncode == 0, result.stderr
        (out / ".printed").write_text(result.stdout)

    return OutputPaths.named(made_once("l'animal [é], 2", run), "demo")


@pytest.fixture(scope="session")
def demo_scans(demo):
    return [demo.out / f"sourcedata/simulated/sub-demo_{contrast}.nii.gz" for contrast in ("T1w", "T2w")]


@pytest.fixture
def copy(demo, tmp_path):
    """A copy of the simulated animal's results, which a test may change."""
    return OutputPaths.named(
        shutil.copytree(demo.out, tmp_path / "out", ignore=shutil.ignore_patterns("simulated")), "demo"
    )


@pytest.fixture
def dataset(demo_scans, tmp_path):
    """A BIDS dataset of the simulated animal alone."""
    anat = tmp_path / "raw data" / "sub-demo" / "anat"
    anat.mkdir(parents=True)
    for path in demo_scans:
        (anat / path.name).symlink_to(path)
    return anat.parents[1]


@pytest.fixture(scope="session")
def assert_valid(judge):
    def check(anat):
        scores = judge("validity", anat)
        for name in ("white", "pial"):
            assert scores[f"{name}_hemispheres_not_spherical"] == 0
            assert scores[f"{name}_intersecting_faces"] == 0
        assert scores["sphere_folded_faces"] == scores["desc-reg_sphere_folded_faces"] == 0
        assert scores["pial_vertices_inside_white"] == scores["pial_vertices_inside_other_hemisphere"] == 0
        assert scores["left_is_left"] and scores["faces_shared_and_outward"]
        assert 1.6 <= scores["thickness_median"] <= 2.3
        assert 0.85 <= scores["cortex_share"] <= 0.95
        assert scores["thickness_file_vs_meshes"] <= 0.01
        assert scores["registration_warp_degrees"] > 1

    return check


@pytest.fixture(scope="session")
def usual_stages(tmp_path_factory):
    """The stages of a run that asks for no standard space."""
    job = PipelineJob(OutputPaths.named(tmp_path_factory.mktemp("none"), "a"))
    return {name: stage for name, stage in job.stages().items() if stage.applies_to(job)}


@pytest.fixture
def served():
    """Starts a viewer of a folder, for the length of a test."""
    viewers = []

    def serve(out):
        viewers.append(viewer := Viewer(out))
        threading.Thread(target=viewer.serve_forever, args=(0.05,), daemon=True).start()
        return viewer

    yield serve
    for viewer in viewers:
        viewer.shutdown()
        viewer.server_close()
