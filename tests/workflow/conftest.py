import re
import shutil

import pytest

from PREEMACS.io.layout import OutputPaths


@pytest.fixture(scope="session")
def inb(inb_scans, preemacs, tmp_path_factory):
    """One whole run on the real animal."""
    out, (t1, t2) = tmp_path_factory.mktemp("l'animal [é], 1"), inb_scans
    result = preemacs("run", "--t1", t1, "--t2", t2, "--subject", "inb", "--out", out)
    assert result.returncode == 0, result.stderr
    assert re.search(r"White and pial surfaces +\d+ s", result.stderr)
    assert "lobes only" in result.stderr
    return OutputPaths.named(out, "inb")


@pytest.fixture
def copy(inb, tmp_path):
    """Its results in a folder that a test may change."""
    return OutputPaths.named(shutil.copytree(inb.out, tmp_path / "out"), "inb")


@pytest.fixture
def dataset(inb_scans, tmp_path):
    """A BIDS dataset of the real animal alone."""
    anat = tmp_path / "raw data" / "sub-inb" / "anat"
    anat.mkdir(parents=True)
    for path in inb_scans:
        (anat / f"sub-inb_{path.name}").symlink_to(path)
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
