import numpy as np
from nibabel.affines import from_matvec

from PREEMACS.image.volume import Volume

# Its voxel centres run from 10 to 16 mm along x, and from 0 to 6 mm along y and z.
NUMBERED = Volume(np.arange(1, 65).reshape(4, 4, 4), from_matvec(2 * np.eye(3), [10, 0, 0]))


def test_a_volume_covers_the_points_between_its_outermost_voxel_centres():
    points_mm = np.array([[9.9, 3, 3], [10, 3, 3], [13, 3, 3], [15.5, 3, 3], [13, 3, 6.1]])
    assert NUMBERED.covers(points_mm).tolist() == [False, True, True, True, False]
    assert NUMBERED.covers(points_mm, margin_mm=1).tolist() == [False, False, True, False, False]


def test_the_nearest_voxel_is_taken_whole_and_is_zero_beyond_the_grid():
    points_mm = np.array([[9.1, 0, 0], [8.9, 0, 0], [12.9, 0, 1.1], [16, 6, 6.9], [16, 6, 7.1]])
    assert NUMBERED.sample_nearest(points_mm).tolist() == [1, 0, 18, 64, 0]
    assert NUMBERED.sample_nearest(points_mm[2]) == 18
    places = NUMBERED.like(NUMBERED.points_mm())
    assert places.sample_nearest(points_mm[None, 1:3]).tolist() == [[[0, 0, 0], [12, 0, 2]]]
