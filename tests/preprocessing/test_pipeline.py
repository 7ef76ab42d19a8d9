from types import SimpleNamespace

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.pipeline import _corrected


def test_fine_detail_of_large_voxels_reaches_the_working_grid():
    def waves(grid):
        return np.cos(2 * np.pi * grid.points_mm()[..., 0] / 2.2)

    coarse, grid = (Volume.box(np.outer([-1, 1], [mm] * 3), size) for mm, size in ((14, 0.8), (8, 0.5)))
    run = SimpleNamespace(scan=SimpleNamespace(volume=coarse.like(2 + waves(coarse))))
    found = _corrected(run, coarse.like(np.ones(coarse.shape)), grid, np.eye(4)).data - 2
    assert (found * waves(grid)).mean() / (waves(grid) ** 2).mean() > 0.95  # a cubic spline keeps 0.90
