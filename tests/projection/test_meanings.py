"""Labels, zeros and angles are told by a map's content, on volumes and on meshes."""

from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import PREEMACS
from PREEMACS import InputError
from PREEMACS.formats.gifti import read_mesh, read_values, write_values
from PREEMACS.formats.surface_files import VertexMaps, read_vertex_maps
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.neighbours import Neighbours
from PREEMACS.projection.angles import cycles_of
from PREEMACS.projection.vertex_meanings import interpreted
from PREEMACS.projection.zeros import Edge, edge_of
from PREEMACS.references.label_patterns import holds_labels

X, Y, Z = np.indices((48, 48, 48)) - 23.5
RADII = np.sqrt(X**2 + Y**2 + Z**2)
BALL, SHELL = RADII < 21, (RADII < 21) & (RADII > 16)
NOISE = np.random.default_rng(0).normal(size=X.shape)
SMOOTH = ndimage.gaussian_filter(NOISE, 3) / ndimage.gaussian_filter(NOISE, 3).std()
CELLS = (X // 8 + 3) + 6 * (Y // 8 + 3) + 36 * (Z // 8 + 3) + 1
PROBABILITY = ndimage.gaussian_filter(1.0 * SHELL, 1)
TURN = 2 * np.pi


def neighbours(data):
    return Neighbours.in_volume(np.asarray(data, "f4"))


LABELS = {
    "slabs": SHELL * 10 * (Y // 8 + 4),
    "thin slabs": SHELL * (Y // 3 + 9) * 2,
    "cells": SHELL * CELLS,
    "coarse cells": (BALL * CELLS)[::3, ::3, ::3],
    "networks": SHELL * (CELLS * 5 % 7 + 1),
    "tissues": np.digitize(-RADII, [-21, -19, -16]),
    "points": CELLS * (abs(X % 8 + Y % 8 + Z % 8) < 2),
}
VALUES = {
    "percent": 100 * PROBABILITY,
    "sharp bytes": 255 * ndimage.gaussian_filter(1.0 * BALL, 0.5),
    "scan": BALL * (100 + 5 * NOISE),
    "few noisy levels": BALL * (5 + NOISE),
    "enlarged scan": np.kron(100 + 20 * NOISE[:24, :24, :24], np.ones((3, 3, 3))),
    "smooth": 100 + 10 * SMOOTH,
    "signed": 3 * SMOOTH,
    "coordinate": Y + 24.5,
}


@pytest.mark.parametrize("name", ["a.nii", "label-GM_probseg.nii", "a_atlas.nii"])
@pytest.mark.parametrize("kind", [*LABELS, *VALUES])
def test_labels_are_told_from_whole_measures(kind, name):
    is_open = name == "a_atlas.nii" and kind in ("enlarged scan", "signed", "coordinate")
    found = holds_labels(neighbours(np.round((LABELS | VALUES)[kind])), Path(name))
    assert found == (kind in LABELS or is_open)


def test_a_name_settles_only_what_the_values_leave_open():
    assert [holds_labels(neighbours(BALL), Path(name)) for name in ("a_mask.nii", "a.nii")] == [True, False]
    counts = neighbours(np.ceil((21 - RADII).clip(0) / 1.5))
    with pytest.raises(InputError, match="--labels or --no-labels"):
        holds_labels(counts, Path("a.nii"))
    assert holds_labels(counts, Path("a_dseg.nii"))


@pytest.mark.parametrize(
    ("data", "edge"),
    [
        (BALL * SMOOTH, Edge.MASK),
        (SHELL * (5 + NOISE), Edge.MASK),
        (BALL * NOISE**2, Edge.MASK),
        ((X > 0) * BALL * (5 + SMOOTH), Edge.MASK),
        (SMOOTH * (abs(SMOOTH) > 1), Edge.THRESHOLD),
        (SMOOTH * (SMOOTH > 0.5), Edge.THRESHOLD),
        (NOISE * (NOISE > 2), Edge.STEP),
        (5 * (SMOOTH > 1), Edge.STEP),
        (PROBABILITY, Edge.FADES),
        (np.round(100 * PROBABILITY)[::2, ::2, ::2], Edge.FADES),
        (SMOOTH.clip(0), Edge.FADES),
    ],
)
def test_the_edge_of_a_map_tells_what_its_zeros_are(data, edge):
    assert edge_of(neighbours(data)) == edge


def cycle_of(data, period=None):
    return cycles_of(np.asarray(data, "f4")[..., None], [neighbours(data)], Path("a.nii"), period).get(0)


@pytest.mark.parametrize("mask", [1, SHELL])
@pytest.mark.parametrize(
    "turns", [SMOOTH / 36, 0.04 + SMOOTH / 36, SMOOTH / 3, NOISE, np.arctan2(X, Y) / TURN]
)
@pytest.mark.parametrize(
    ("start", "period"), [(0, 360), (-180, 360), (0, 180), (-90, 180), (0, TURN), (-np.pi, TURN)]
)
def test_angles_are_known_by_their_wrap(mask, turns, start, period):
    assert cycle_of(mask * (start + turns % 1 * period)) == pytest.approx((start, period))


@pytest.mark.parametrize(
    "data",
    [
        360 * (SMOOTH - SMOOTH.min()) / np.ptp(SMOOTH),
        np.pi * NOISE.clip(-3, 3) / 3,
        np.arccos(Z / RADII),
        180 * PROBABILITY[::3, ::3, ::3] / PROBABILITY.max(),
        360 * BALL,
        1 / (1 + np.exp(np.clip(30 * (RADII - 15), -30, 30))),
        100 * BALL + NOISE,
        np.where(BALL, X, -999),
        NOISE % 1,
    ],
)
def test_other_maps_with_such_a_range_or_such_jumps_are_no_angles(data):
    assert cycle_of(data) is None


def test_an_unusual_period_must_be_stated():
    with pytest.raises(InputError, match="--period"):
        cycle_of(hours := SMOOTH % 24)
    assert cycle_of(hours, 24) == (0, 24) and cycle_of(hours, 0) is None
    assert cycle_of(np.round(10 * SMOOTH) % 360) == (0, 360)


@pytest.fixture
def mapped(small, tmp_path, unchecked):
    """Maps a function of the brain's mask and each voxel's mm, and returns the left cortex's values."""

    def left_cortex(values, **options):
        brain = Volume.load(small.path("mask"))
        data = values(brain.data > 0, brain.points_mm() - brain.points_mm(brain.data > 0).mean(0))
        brain.like(np.asarray(data, "f4")).save(tmp_path / "a.nii")
        left, *_ = PREEMACS.map_data(small.out, tmp_path / "a.nii", name="a", **options)
        return read_values(left)[read_values(small.path("cortex", "L")) > 0]

    return left_cortex


def test_a_masks_zeros_dilute_nothing_and_a_binary_maps_stay_values(mapped):
    assert mapped(lambda brain, _: 5 * brain) == pytest.approx(5)
    front = mapped(lambda brain, mm: 5 * brain * (mm[..., 1] > 0))
    assert np.isfinite(front).all() and np.mean(front == 0) > 0.3
    assert np.mean(abs(front - 5) < 1e-4) > 0.3 and np.any((front > 1) & (front < 4))


def test_a_partial_mask_leaves_the_rest_without_a_value(mapped, rng):
    found = mapped(lambda brain, mm: rng.normal(5, 0.1, brain.shape) * brain * (mm[..., 1] > 0))
    assert 0.3 < np.isnan(found).mean() < 0.7 and np.nanmin(found) > 4.5


def test_angles_stay_at_their_wrap_on_every_mesh_and_other_frames_are_averaged(small, mapped):
    found = mapped(
        lambda brain, mm: np.stack([mm[..., 1] / 3 % 360, mm[..., 2]], -1) * brain[..., None],
        output_spaces="PREEMACS",
    )
    (written,) = small.maps.glob("*hemi-L_space-*")
    shown = PREEMACS.surface_image(small.out, data="a", space="PREEMACS").data.parts["left"]
    for values in (found, read_values(written), shown):
        assert np.nanmin(abs(values[:, 0] - 180)) > 160 and np.nanmax(abs(values[:, 1])) < 30


def test_values_in_freesurfers_formats_are_read_as_gifti_is(small, tmp_path):
    values = read_mesh(small.path("white", "L")).points[:, 1].astype("f4") / 100 % np.pi
    write_values(tmp_path / "lh.a.gii", {"a": values}, "L")
    nb.save(nb.MGHImage(values.reshape(-1, 1, 1), np.eye(4)), tmp_path / "lh.b.mgz")
    nb.save(nb.Nifti1Image(values.reshape(-1, 1, 1), np.eye(4)), tmp_path / "lh.c.nii.gz")
    nb.freesurfer.write_morph_data(tmp_path / "lh.d", values)
    files = PREEMACS.map_data(
        small.out, sorted(tmp_path.glob("lh.*")), output_spaces="PREEMACS", period=np.pi
    )
    first, *others = map(read_values, files)
    assert len(others) == 3 and all(np.array_equal(first, other, equal_nan=True) for other in others)
    assert np.nanmin(abs(first - np.pi / 2)) > 1


def test_a_folded_row_keeps_the_order_of_its_vertices(tmp_path):
    values = np.arange(2 * 40962, dtype="f4")
    nb.save(nb.MGHImage(values.reshape(6827, 1, 6, 2, order="F"), np.eye(4)), tmp_path / "rh.a.mgz")
    assert np.array_equal(read_vertex_maps(tmp_path / "rh.a.mgz")[0].values.T.ravel(), values)


def test_maps_on_a_mesh_are_told_apart_like_volumes(ball, rng):
    mesh = ball(20)
    x, y, _ = mesh.points.T

    def judged(values, name="a.gii"):
        half = VertexMaps(Path(name), "L", np.asarray(values, "f4")[:, None], [""])
        return interpreted([half], {"L": (mesh, np.ones(len(x), bool))}, None, None)[0]

    assert set(judged(1 + (x > 0) + 2 * (y > 0)).labels) == {1, 2, 3, 4}
    assert judged(rng.integers(1, 100, len(x))).labels is None
    assert judged(y % 360).cycles == {0: (0, 360)}
    assert np.array_equal(np.isnan(judged(rng.normal(2, 0.3, len(x)) * (x < 15)).values[:, 0]), x >= 15)
    assert np.isfinite(judged(x * (x > 10), "thickness_z.gii").values).all()
