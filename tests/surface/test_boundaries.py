from dataclasses import replace

import numpy as np
import pytest

from PREEMACS.anatomy.structures import Structure
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.white_edit import edited_boundaries

FLUID_AND_BONE = [(11.2, 0.2, 1), (99, 0.05, 0.05)]
DURA_ON_CORTEX = [(10.7, 0.6, 0.12), (99, 0.05, 0.05)]


def found_radius(distance_mm, ball, near_mm):
    return near_mm - distance_mm.sample(ball(near_mm).points).mean()


@pytest.mark.parametrize("with_t2", [True, False])
def test_both_boundaries_are_found_within_a_fifth_of_a_voxel(layered, ball, with_t2):
    found = find_boundaries(layered(FLUID_AND_BONE, with_t2))
    assert found_radius(found.white_mm, ball, 8.3) == pytest.approx(8, abs=0.1)
    assert found_radius(found.pial_mm, ball, 9.7) == pytest.approx(10, abs=0.1)


def test_thinning_is_read_from_the_image_and_not_the_atlas(layered, ball):
    before, after = (
        found_radius(find_boundaries(layered(FLUID_AND_BONE, pial_mm=mm)).pial_mm, ball, 9.5)
        for mm in (10, 9.85)
    )
    assert before - after == pytest.approx(0.15, rel=0.15)


def test_a_t2w_keeps_dura_out_of_the_cortex(layered, ball):
    with_t2, without = (
        found_radius(find_boundaries(layered(DURA_ON_CORTEX, use)).pial_mm, ball, 9.7)
        for use in (True, False)
    )
    assert with_t2 == pytest.approx(10, abs=0.15)
    assert without > with_t2 + 0.15


def test_the_scans_units_do_not_matter(layered):
    anatomy = layered(FLUID_AND_BONE)
    t1, t2 = anatomy.brain.t1, anatomy.brain.t2
    scaled = replace(
        anatomy, brain=replace(anatomy.brain, t1=t1.like(t1.data * 4000), t2=t2.like(t2.data / 300))
    )
    assert find_boundaries(scaled).pial_mm.data == pytest.approx(
        find_boundaries(anatomy).pial_mm.data, abs=1e-3
    )


def test_the_pial_boundary_stays_within_the_brain_mask(layered, radii):
    anatomy = layered(FLUID_AND_BONE)
    mask = anatomy.brain.mask & (radii.points_mm()[..., 2] < 9)
    found = find_boundaries(replace(anatomy, brain=replace(anatomy.brain, mask=mask)))
    assert found.pial_mm.data[~mask].min() > 0


def test_a_dark_ventricle_is_filled(layered, radii):
    anatomy, ventricle = layered(FLUID_AND_BONE, with_t2=False), radii.data < 5
    anatomy.brain.t1.data[ventricle] = 0.15
    anatomy.posteriors.data[ventricle] = np.eye(len(Structure))[Structure.VENTRICLE]
    assert find_boundaries(anatomy).white_mask[radii.data < 4].all()


def test_a_white_edit_is_obeyed_and_changes_nothing_far_away(layered, radii):
    anatomy, (x, y, z) = layered(FLUID_AND_BONE), np.moveaxis(radii.points_mm(), -1, 0)
    automatic = find_boundaries(anatomy)
    added, removed = (np.hypot(x, y) < 2) & (z > 0) & (z < 9.2), z < -6.8
    edit = (automatic.white_mask | added) & ~removed
    edited = edited_boundaries(automatic, automatic.white_mask, edit, anatomy)
    assert np.array_equal(edited.white_mask[added | removed], edit[added | removed])
    equator = np.abs(z) < 1
    assert np.abs(edited.white_mm.data - automatic.white_mm.data)[equator].mean() < 0.01


def test_what_the_user_left_alone_follows_the_new_automatic_result(layered, radii):
    anatomy = layered(FLUID_AND_BONE)
    automatic, outdated = find_boundaries(anatomy), radii.data < 6
    assert edited_boundaries(automatic, outdated, outdated, anatomy) is automatic
