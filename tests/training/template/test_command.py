from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.freesurfer.steps import shipped_tiff
from PREEMACS.outputs.layout import SIDES
from PREEMACS.system.files import read_json
from PREEMACS.training.template import command, surfaces


@pytest.mark.slow
def test_a_template_built_from_the_shipped_one_is_like_it(
    train, known_cortex, template, dice, tmp_path, monkeypatch
):
    monkeypatch.setattr(surfaces, "ROUNDS", 1)
    assert train("template") == 0
    built = Template.read(tmp_path / "out")
    assert np.array_equal(built.t1.data, built.t1.data[::-1])
    inside, points = template.mask.data, template.t1.points_mm()
    assert dice(built.mask.sample(points) > 0.5, inside) > 0.95
    assert np.corrcoef(built.t1.sample(points[inside]), template.t1.data[inside])[0, 1] > 0.85
    labels = built.priors.sample(points[inside]).argmax(-1)
    assert np.mean(labels == template.priors.data[inside].argmax(-1)) > 0.8
    for name in ("white", "pial"):
        ours, shipped = (read_mesh(one.surface_path("R", "41k", name)) for one in (built, template))
        assert shipped.distance_to(ours.points).mean() < 0.3
    lobes = [np.bincount(read_values(one.lobes_path)) > 0 for one in (built, template)]
    assert np.array_equal(*lobes)
    assert sorted(path.name for path in built.folder.glob("*.tif")) == [
        f"{side}.parameterization.tif" for side in ("lh", "rh")
    ]
    recipe = read_json(built.folder / "template_recipe.json")
    assert recipe["Command"] == "preemacs train template DATA --out OUT --seed 0"


def test_rebuilding_the_installed_template_puts_its_tiffs_with_the_patches(
    train, template, tmp_path, monkeypatch
):
    shipped, patches = [shipped_tiff(side) for side in SIDES], tmp_path / "patches"
    inputs = read_json(template.folder / "template_recipe.json")["Inputs"]  # a TIFF records their number
    brains = [SimpleNamespace(described=one.copy) for one in inputs]
    monkeypatch.setattr(command, "aligned_brains", lambda *_: brains)
    monkeypatch.setattr(command, "build_volume_template", lambda *_: template)
    monkeypatch.setattr(command, "build_surface_templates", lambda *_: None)
    monkeypatch.setattr("PREEMACS.anatomy.template.data_folder", lambda _: tmp_path / "out")
    monkeypatch.setattr("PREEMACS.freesurfer.steps.data_folder", lambda _: patches)
    assert train("template") == 0
    assert not list(tmp_path.glob("out/*.tif"))
    for path in shipped:
        rebuilt, expected = (tifffile.imread(one).view("f4") for one in (patches / path.name, path))
        assert np.allclose(rebuilt, expected, atol=0.01)
