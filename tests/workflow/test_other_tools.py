"""Connectome Workbench, nilearn and nibabel read the simulated animal's results."""

import shutil

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine
from nilearn.surface import vol_to_surf

from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths, template_sphere_name


@pytest.fixture
def demo(demo, tmp_path):
    """Under a plain name: Workbench warns of accents, and nilearn takes brackets for wildcards."""
    (tmp_path / "plain").symlink_to(demo.out)
    return OutputPaths(tmp_path / "plain", demo.subject)


def test_workbench_reads_surfaces_metrics_and_labels(demo, wb, tmp_path):
    for side, structure in (("L", "CortexLeft"), ("R", "CortexRight")):
        for key in ("white", "pial", "inflated", "registered", "thickness", "myelin", "lobes", "cortex"):
            printed = wb("-file-information", demo.path(key, side))
            assert f"Structure: {structure}" in printed
            assert "surf" not in demo.path(key, side).name or "Normal Vectors Correct: true" in printed
        wb("-surface-vertex-areas", demo.path("white", side), tmp_path / "area.shape.gii")
        assert np.allclose(
            read_values(tmp_path / "area.shape.gii"), read_values(demo.path("area", side)), atol=1e-4
        )
        wb("-gifti-label-to-roi", demo.path("lobes", side), tmp_path / "roi.shape.gii", "-name", "temporal")
        assert np.array_equal(
            read_values(tmp_path / "roi.shape.gii"), read_values(demo.path("lobes", side)) == 3
        )


@pytest.mark.parametrize(("side", "density"), [("L", "41k"), ("R", "164k")])
def test_workbench_resamples_through_our_sphere_as_we_do(demo, wb, tmp_path, side, density):
    spheres, result = (
        (demo.path("registered", side), demo.sourcedata / "spheres" / template_sphere_name(side, density)),
        tmp_path / "a.shape.gii",
    )
    wb("-metric-resample", demo.path("thickness", side), *spheres, "BARYCENTRIC", result)
    ours, theirs = read_values(demo.path(f"thickness_{density}", side)), read_values(result)
    assert np.percentile(abs(ours - theirs)[ours > 0], 99) < 0.002
    assert np.mean((ours > 0) == (theirs > 0)) > 0.99


@pytest.mark.parametrize("key", ["thickness", "myelin", "thickness_41k", "myelin_41k"])
def test_cifti_holds_both_hemispheres(demo, wb, tmp_path, key):
    for side, structure in (("L", "CORTEX_LEFT"), ("R", "CORTEX_RIGHT")):
        files = tmp_path / "values.shape.gii", tmp_path / "roi.shape.gii"
        wb(
            "-cifti-separate",
            demo.path(f"{key}_cifti"),
            "COLUMN",
            "-metric",
            structure,
            files[0],
            "-roi",
            files[1],
        )
        values, roi = map(read_values, files)
        assert np.array_equal(values, read_values(demo.path(key, side)) * roi) and 0.85 < roi.mean() < 0.95


def test_the_spec_file_names_files_that_are_there(copy, wb, tmp_path):
    wb("-zip-spec-file", copy.path("spec"), "all", tmp_path / "all.zip")
    shutil.unpack_archive(tmp_path / "all.zip", tmp_path)
    expected = copy.paths("t1", "white", "pial", "lobes", "thickness_cifti", "myelin_cifti")
    assert {path.name for path in expected} < {path.name for path in (tmp_path / "all").iterdir()}


@pytest.mark.parametrize("side", "LR")
def test_nilearn_finds_the_ribbon_between_our_surfaces(demo, side):
    pial, white = (str(demo.path(name, side)) for name in ("pial", "white"))
    cortex = read_values(demo.path("cortex", side)) > 0
    inside, beneath = (
        vol_to_surf(demo.path("ribbon"), pial, inner_mesh=white, depth=[depth])[cortex]
        for depth in (0.5, 1.25)
    )
    assert inside.mean() > 0.98 and beneath.mean() < 0.25


@pytest.mark.parametrize(("side", "labels"), [("L", (2, 3)), ("R", (41, 42))])
def test_nibabels_freesurfer_readers_put_the_surfaces_on_the_volume(demo, side, labels):
    ribbon, own = nb.load(demo.freesurfer / "mri/ribbon.mgz"), f"{side.lower()}h"
    middle, _ = nb.freesurfer.read_geometry(demo.freesurfer / f"surf/{own}.midthickness")
    voxels = apply_affine(np.linalg.inv(ribbon.header.get_vox2ras_tkr()), middle)
    cortex = nb.freesurfer.read_label(demo.freesurfer / f"label/{own}.cortex.label")
    assert Volume(ribbon.get_fdata() == labels[1], np.eye(4)).sample(voxels[cortex]).mean() > 0.98
    assert np.allclose(
        apply_affine(ribbon.affine, voxels), read_mesh(demo.path("midthickness", side)).points, atol=1e-3
    )
