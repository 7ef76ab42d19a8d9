"""Our registration against known warps, and its files against ANTs."""

import ants
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.information import Information
from PREEMACS.anatomy.linear_fit import align
from PREEMACS.anatomy.registration import register, source_points
from PREEMACS.formats.ants_calls import repeatable_ants, to_ants
from PREEMACS.image.volume import Volume

TURN = from_matvec(Rotation.from_rotvec([0.04, -0.03, 0.05]).as_matrix(), [1.5, -1, 2])


def in_template(points):
    return apply_affine(TURN, points) * [1.04, 0.97, 1] + np.sin(points[..., [1, 2, 0]] / 9)


@pytest.fixture(scope="module")
def registered(template, tmp_path_factory):
    """A brain with a known warp and the contrast of a T2w, and its transforms to and from the template."""
    folder, grid = tmp_path_factory.mktemp("warp"), template.t1.padded(6).empty_grid(0.8)
    t1 = template.t1.padded().sample(in_template(grid.points_mm()))
    brain = grid.like((t1.max() * 1.2 - t1) * (t1 > 0.1 * t1.max()))
    register(brain, template.t1, folder / "to.h5", folder / "from.h5", np.linalg.inv(TURN), brain.data < 0)
    return brain, folder / "to.h5", folder / "from.h5"


def test_a_known_warp_is_found_across_contrasts_and_undone(registered, template):
    brain, to_template, from_template = registered
    points, found = brain.points_mm(brain.data > 0), source_points(from_template, brain).data[brain.data > 0]
    assert np.linalg.norm(found - in_template(points), axis=1).mean() < 0.4  # the best affine leaves 0.8 mm
    assert np.linalg.norm(source_points(to_template, template.t1).sample(found) - points, axis=1).max() < 0.2


def test_ants_resamples_by_our_transforms_as_we_do(registered, template):
    brain, to_template, from_template = registered
    for moving, fixed, path in ((template.t1, brain, from_template), (brain, template.t1, to_template)):
        with repeatable_ants():
            theirs = ants.apply_transforms(to_ants(fixed), to_ants(moving), [str(path)]).numpy()
        ours = moving.padded().sample(source_points(path, fixed).data)
        assert abs(theirs - ours).mean() < 0.002 * ours.max()


def test_the_transforms_of_the_first_release_are_read_as_ants_reads_them(old_animal, template):
    grid, path = Volume.load(old_animal.path("t1")), old_animal.path("from_template")
    ramp = template.t1.padded(40).empty_grid(2)
    ramp = ramp.like(ramp.points_mm() @ [1, 2, 3])
    with repeatable_ants():
        theirs = ants.apply_transforms(to_ants(grid), to_ants(ramp), [str(path)]).numpy()
    inside = Volume.load(old_animal.path("mask")).data > 0
    assert np.allclose((source_points(path, grid).data @ [1, 2, 3])[inside], theirs[inside], atol=0.05)


@pytest.mark.parametrize(("kind", "scale"), [("Rigid", 1), ("Affine", 1.03)])
def test_a_known_matrix_is_found_far_from_the_origin(template, kind, scale):
    away = from_matvec(np.eye(3), [200, -300, 100])
    fixed, true = template.t1.moved(away), away @ TURN @ np.diag([scale, 1, 1, 1]) @ np.linalg.inv(away)
    found, points = align(fixed.moved(true), fixed, fixed.data > 0, np.eye(4), kind), fixed.corners_mm()
    assert apply_affine(found, points) == pytest.approx(apply_affine(true, points), abs=0.03)


def test_the_pulls_are_the_slope_of_the_information(rng):
    fixed = rng.random(2000)
    moving, nudge = 0.2 + 0.6 * fixed**2 + rng.normal(0, 0.02, 2000), 1e-5 * rng.normal(size=2000)
    information = Information(fixed)
    change = information(moving + nudge)[0] - information(moving - nudge)[0]
    assert change == pytest.approx(2 * information(moving)[1] @ nudge, rel=0.02)
