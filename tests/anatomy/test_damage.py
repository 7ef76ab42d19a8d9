from dataclasses import replace

import numpy as np
import pytest

from PREEMACS.anatomy.damage import Damage
from PREEMACS.anatomy.graft import grafted
from PREEMACS.anatomy.segmentation import Brain, segment
from PREEMACS.anatomy.structures import Structure
from PREEMACS.surface.channels import measure_levels, tissue_regions
from PREEMACS.surface.damage_tables import with_damage_shares


@pytest.fixture(scope="module")
def anatomies(template):
    """The template at 1 mm, intact and with the front of its left hemisphere full of something bright."""
    t1 = template.t1.resampled(template.t1.empty_grid(1.0))
    mask, points = template.mask.resampled(t1).data > 0.5, t1.points_mm()
    cut = mask & (points[..., 0] < 0) & (points[..., 1] > np.quantile(points[mask][:, 1], 0.85))
    operated = Brain(t1.like(np.where(cut, 9 * t1.data.max(), t1.data)), None, mask & ~cut, cut.astype("u1"))
    return [segment(brain, t1.like(points), template) for brain in (Brain(t1, None, mask), operated)]


def test_damage_sways_neither_the_tissues_nor_their_levels(anatomies):
    intact, operated = anatomies
    kept = operated.brain.intact
    assert np.mean(operated.structures[kept] == intact.structures[kept]) > 0.99
    assert not operated.aseg().data[operated.brain.damage > 0].any()
    levels = [measure_levels(one.brain.scan.data, tissue_regions(one)) for one in (intact, grafted(operated))]
    assert levels[1][:2] == pytest.approx(levels[0][:2], rel=0.01)


def test_a_graft_looks_like_the_lost_tissue_and_changes_nothing_else(anatomies):
    intact, operated = anatomies
    whole, spoiled = grafted(operated).brain, operated.brain.spoiled
    assert np.array_equal(whole.mask, intact.brain.mask)
    assert np.array_equal(whole.scan.data[~spoiled], intact.brain.scan.data[~spoiled])
    assert np.corrcoef(whole.scan.data[spoiled], intact.brain.scan.data[spoiled])[0, 1] > 0.8
    assert grafted(intact) is intact


def test_shares_are_those_of_the_regions_that_lay_there(anatomies):
    intact, operated = anatomies
    names = [("frontal", "L"), ("frontal", "R"), ("occipital", "L"), ("cortex", "L"), ("Brain-Mask", None)]
    rows = [{"name": name, "hemisphere": side} for name, side in names]
    frontal, other_side, occipital, cortex, mask = with_damage_shares(rows, operated)
    left_cortex = (intact.structures == Structure.CORTEX) & (intact.in_template.data[..., 0] < 0)
    assert cortex["damaged_share"] == pytest.approx(operated.brain.damage[left_cortex].mean(), abs=0.01)
    assert mask["removed_share"] == pytest.approx(operated.brain.damage[intact.brain.mask].mean())
    assert frontal["damaged_share"] > 0.4 and other_side["damaged_share"] == occipital["damaged_share"] == 0
    voided = replace(operated, brain=replace(operated.brain, damage=Damage.HIDDEN * operated.brain.damage))
    hidden = with_damage_shares(rows, voided)[0]
    assert (hidden["removed_share"], hidden["hidden_share"]) == (0, frontal["removed_share"])


def test_a_structure_that_is_wholly_removed_spares_its_neighbours(anatomies):
    intact, _ = anatomies
    cut = (intact.structures == Structure.PUTAMEN) & (intact.in_template.data[..., 0] < 0)
    rows = [{"name": name, "hemisphere": "L"} for name in ("Putamen", "Pallidum")]
    own, beside = with_damage_shares(
        rows, replace(intact, brain=replace(intact.brain, damage=cut.astype("u1")))
    )
    assert own["damaged_share"] > 0.95 and beside["damaged_share"] < 0.05
