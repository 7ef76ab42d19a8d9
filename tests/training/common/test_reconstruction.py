import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.networks.arrays import load_arrays, save_weights
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.surface.boundaries import find_boundaries


def test_the_installed_weights_give_the_products_boundaries_and_others_do_not(template, tmp_path):
    corners = np.array([[-14, -14, -8], [14, 14, 20]]) + template.centre_mm
    t1, priors = (image.around(corners, 0) for image in (template.t1, template.priors))
    anatomy = Anatomy(Brain(t1, None, t1.data > 0), t1.like(t1.points_mm()), priors, template)
    save_weights(tmp_path / "other.npz", [0.9 * array for array in load_arrays(boundary_weights())])
    expected = find_boundaries(anatomy)
    same, other = (find_boundaries(anatomy, path) for path in (boundary_weights(), tmp_path / "other.npz"))
    assert np.array_equal(same.white_mm.data, expected.white_mm.data)
    assert np.array_equal(same.pial_mm.data, expected.pial_mm.data)
    assert np.abs(other.pial_mm.data - expected.pial_mm.data).mean() > 0.05
