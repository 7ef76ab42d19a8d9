"""Two hollow balls as an animal, in an atlas whose cortex is thinner than theirs."""

from dataclasses import replace

import numpy as np
import pytest

from PREEMACS.anatomy.damage import SHARE_COLUMNS
from PREEMACS.image.volume import Volume
from PREEMACS.references.atlas import Atlas
from PREEMACS.references.atlas_placement import DEPTHS, Placement
from PREEMACS.references.regions import atlas_rows
from PREEMACS.surface.cortex import Hemisphere


def measured(atlas, placement):
    """Return the rows by side and label, and the label of each voxel of the brain."""
    on_surfaces = placement.on_surfaces(atlas)
    in_brain = placement.in_volume(atlas, on_surfaces)
    rows = atlas_rows(atlas, placement, on_surfaces, in_brain, {})
    return {(row["hemisphere"], row["index"]): row for row in rows}, in_brain


def test_the_cortex_follows_the_surfaces_and_deep_regions_the_warp(ball):
    grid = Volume.box(np.array([[-24.0, -12, -12], [24.5, 12.5, 12.5]]), 0.5)
    points = grid.points_mm() - 0.25
    grid = grid.moved(np.array([[1, 0, 0, -0.25], [0, 1, 0, -0.25], [0, 0, 1, -0.25], [0, 0, 0, 1]]))
    radius = np.linalg.norm(abs(points) - [12, 0, 0], axis=-1)
    centres = {"L": (-12, 0, 0), "R": (12, 0, 0)}
    halves = {
        side: Hemisphere(ball(8, at), ball(10, at), np.ones(2562, bool)) for side, at in centres.items()
    }
    cortex, brain = (radius > 7) & (radius < 8.5), radius < 11
    upper_left = cortex & (points[..., 2] > 0) & (points[..., 0] < 0)
    atlas = Atlas.of("a", grid.like(5000 * upper_left + 7 * (radius < 4)), {})
    columns = {side: half.columns(DEPTHS) for side, half in halves.items()}
    ribbon = ((radius > 8) & (radius < 10))[brain]
    placement = Placement(halves, columns, grid.like(brain), points[brain], ribbon, grid.like(cortex))
    rows, in_brain = measured(atlas, placement)
    measures = [rows["L", 5000][name] for name in ("thickness_mean_mm", "area_mm2", "volume_mm3")]
    assert measures == pytest.approx([2, 2 * np.pi * 64, 2 / 3 * np.pi * (1000 - 512)], rel=0.04)
    assert (rows["R", 5000]["volume_mm3"], rows["R", 5000]["thickness_mean_mm"]) == (0, None)
    assert rows["R", 7]["volume_mm3"] == pytest.approx(4 / 3 * np.pi * 64, rel=0.03)
    labelled = in_brain == 5000
    assert labelled.sum() / 8 == pytest.approx(measures[2], rel=0.03) and radius[brain][labelled].min() > 8

    front = (points[..., 1] > 0) & (points[..., 0] < 0)
    rows, _ = measured(atlas, replace(placement, damage=(front * (1 + (radius < 4)))[brain]))
    shares = [[rows[key][name] for name in SHARE_COLUMNS] for key in (("L", 5000), ("L", 7), ("R", 7))]
    assert shares == pytest.approx(np.array([[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 0]]), abs=0.05)
    assert rows["L", 7]["volume_mm3"] == pytest.approx(2 / 3 * np.pi * 64, rel=0.1)
