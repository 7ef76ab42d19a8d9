"""Stats files of shapes with known answers, read by position as aparcstats2table reads them."""

from collections import defaultdict

import nibabel as nb
import numpy as np
import pytest

from PREEMACS.formats.freesurfer import SubjectFolder
from PREEMACS.freesurfer.stats import Parcellations
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.surface.cortex import Hemisphere

COLUMNS = (
    "vertices",
    "area",
    "volume",
    "thickness",
    "thicknessstd",
    "meancurv",
    "gauscurv",
    "foldind",
    "curvind",
)


@pytest.fixture
def table(tmp_path, radii):
    def written(white, pial, labels=None, names=("wall", "all")):
        labels = np.ones(len(white.points), int) if labels is None else labels
        halves = {"L": Hemisphere(white, pial, labels > 0)}
        Parcellations(SubjectFolder(tmp_path, radii), halves, defaultdict(float)).write(
            "L", "a", labels, names
        )
        lines = (tmp_path / "stats/lh.a.stats").read_text().splitlines()
        rows = (line.split() for line in lines if "#" not in line)
        return {name: dict(zip(COLUMNS, map(float, values), strict=True)) for name, *values in rows}

    return written


def torus(ring_mm, tube_mm, around=240, across=80):
    u, v = np.meshgrid(*(np.arange(n) * 2 * np.pi / n for n in (around, across)), indexing="ij")
    reach = ring_mm + tube_mm * np.cos(v)
    points = np.stack([reach * np.cos(u), reach * np.sin(u), tube_mm * np.sin(v)], -1).reshape(-1, 3)
    a = np.arange(around * across).reshape(around, across)
    b, c, d = np.roll(a, -1, 0), np.roll(a, (-1, -1), (0, 1)), np.roll(a, -1, 1)
    return Mesh(points, np.stack([a, b, c, a, c, d], -1).reshape(-1, 3))


def test_concentric_spheres(table, ball):
    row = table(ball(10, subdivisions=5), ball(12, subdivisions=5))["all"]
    assert row["vertices"] == 10242
    assert row["area"] == pytest.approx(4 * np.pi * 10**2, rel=0.001)
    assert row["volume"] == pytest.approx(4 / 3 * np.pi * (12**3 - 10**3), rel=0.001)
    assert (row["thickness"], row["thicknessstd"]) == pytest.approx((2, 0), abs=0.002)
    vertex_mm2 = row["area"] / row["vertices"]
    assert row["meancurv"] == pytest.approx(vertex_mm2 / 10, rel=0.02)
    assert row["gauscurv"] == pytest.approx(vertex_mm2 / 10**2, rel=0.05)  # it is written with two digits
    assert (row["foldind"], row["curvind"]) == pytest.approx((0, 1), abs=0.02)


def test_a_torus(table):
    """Its principal curvatures are 1 / r and cos v / (R + r cos v), which integrate by hand."""
    ring, tube = 9, 3
    row = table(torus(ring, tube), torus(ring, tube + 1))["all"]
    assert row["meancurv"] * row["vertices"] == pytest.approx(2 * np.pi**2 * ring, rel=0.02)
    assert row["gauscurv"] * row["vertices"] == pytest.approx(8 * np.pi, rel=0.05)
    assert row["foldind"] == pytest.approx(np.pi * ring / tube - 2, rel=0.03)
    assert row["curvind"] == pytest.approx(1, rel=0.03)


def test_awkward_names_keep_a_row_each_and_empty_regions_have_none(table, ball, tmp_path):
    white, names = ball(10, subdivisions=5), ("wall", "area 4", "area#4", "empty", "unknown")
    labels = np.array([0, 1, 2, 4])[np.digitize(white.points[:, 2], [-5, 0, 5])]
    rows = table(white, ball(12, subdivisions=5), labels, names)
    assert list(rows) == ["area_4", "area_4_", "unknown_"]
    assert [row["area"] for row in rows.values()] == pytest.approx([100 * np.pi] * 3, rel=0.06)
    indices, _, written = nb.freesurfer.read_annot(tmp_path / "label/lh.a.annot")
    assert np.array_equal(indices, labels)
    assert written == [b"unknown", b"area_4", b"area_4_", b"empty", b"unknown_"]
