import re
import shutil

import pytest

from PREEMACS.io.layout import Animal


@pytest.fixture(scope="session")
def inb(inb_scans, preemacs, tmp_path_factory):
    """One whole run on the real animal."""
    out, (t1, t2) = tmp_path_factory.mktemp("l'animal [é], 1"), inb_scans
    result = preemacs("run", "--t1", t1, "--t2", t2, "--subject", "inb", "--out", out)
    assert result.returncode == 0, result.stderr
    assert re.search(r"White and pial surfaces +\d+ s", result.stderr)
    return Animal.named(out, "inb")


@pytest.fixture
def copy(inb, tmp_path):
    """Its results in a folder that a test may change."""
    return Animal.named(shutil.copytree(inb.out, tmp_path / "out"), "inb")


@pytest.fixture
def dataset(inb_scans, tmp_path):
    """A BIDS dataset of the real animal alone."""
    anat = tmp_path / "raw data" / "sub-inb" / "anat"
    anat.mkdir(parents=True)
    for path in inb_scans:
        (anat / f"sub-inb_{path.name}").symlink_to(path)
    return anat.parents[1]
