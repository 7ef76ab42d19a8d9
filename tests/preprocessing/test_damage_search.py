import numpy as np

from PREEMACS.anatomy.damage import Damage
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.damage_search import sure_places


def test_a_doubtful_place_is_dropped_and_a_sure_one_is_kept_whole_and_of_one_kind(radii):
    grid = Volume.box(radii.corners_mm(), 1.0)
    left, right = (np.linalg.norm(grid.points_mm() - [x, 0, 0], axis=-1) for x in (-7, 7))
    damaged = 0.8 * ((left < 5) | (right < 5)) + 0.2 * (right < 3)
    labels = sure_places(grid.like(np.stack([damaged, grid.points_mm()[..., 2] < 3], -1)), radii)
    distance_mm = np.linalg.norm(radii.points_mm() - [7, 0, 0], axis=-1)
    assert (labels[distance_mm < 4] == Damage.HIDDEN).all() and not labels[distance_mm > 6].any()
