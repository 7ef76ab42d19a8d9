import shutil
import zipfile
from importlib.metadata import distribution

import pytest


@pytest.fixture
def home(published, tmp_path, monkeypatch):
    """A TemplateFlow home as its package lays it out, with the downloads done."""
    skeleton = distribution("templateflow").locate_file("templateflow/conf/templateflow-skel.zip")
    with zipfile.ZipFile(skeleton) as archive:
        archive.extractall(tmp_path / "home", [name for name in archive.namelist() if "NMT31Sym" in name])
    for name, source in published.items():
        assert (tmp_path / "home" / name).exists()
        shutil.copyfile(source, tmp_path / "home" / name)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    return tmp_path / "home"
