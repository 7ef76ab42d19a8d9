import numpy as np
import pytest

from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import LOBES
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.system.files import read_json
from PREEMACS.system.resources import data_folder


def test_the_atlas_is_symmetric_and_holds_every_structure(template):
    assert template.t1.corners_mm()[:, 0].mean() == pytest.approx(0)
    assert np.array_equal(template.t1.data, template.t1.data[::-1])
    assert set(template.priors.data[template.mask.data].argmax(1)) == set(Structure)


@pytest.mark.parametrize(("side", "sign"), [("L", -1), ("R", 1)])
def test_the_average_surfaces_bound_the_atlas_cortex(template, side, sign):
    white, pial = (read_mesh(template.surface_path(side, "164k", name)) for name in ("white", "pial"))
    assert (len(white.points), white.euler, np.sign(white.points[:, 0].mean())) == (163842, 2, sign)
    middle = (white.points + pial.points)[:40962][read_values(template.lobes_path) > 0] / 2
    assert np.mean(template.priors.sample(middle).argmax(1) == Structure.CORTEX) > 0.95


def test_the_lobes_are_where_anatomy_puts_them(template):
    points, labels = (
        read_mesh(template.surface_path("L", "41k", "white")).points,
        read_values(template.lobes_path),
    )
    centres = {name: points[labels == index].mean(0) for index, name in enumerate(LOBES)}
    assert centres["occipital"][1] < centres["parietal"][1] < centres["frontal"][1]
    assert centres["temporal"][2] < centres["parietal"][2]


def test_the_shipped_data_is_small_and_credited(template):
    inputs = read_json(template.folder / "template_recipe.json")["Inputs"]
    assert len(inputs) >= 10
    assert all(brain["Credit"] != brain["Name"] for brain in inputs)
    files = [
        path for name in ("templates", "qc", "freesurfer_patches") for path in data_folder(name).iterdir()
    ]
    assert sum(path.stat().st_size for path in files) < 40e6
