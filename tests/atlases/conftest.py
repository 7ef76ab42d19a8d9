import shutil
import zipfile
from importlib.metadata import distribution

import pytest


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
