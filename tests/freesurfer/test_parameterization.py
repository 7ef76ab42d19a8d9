import numpy as np
import pytest
import tifffile

from PREEMACS.freesurfer.parameterization import write_parameterization
from PREEMACS.freesurfer.steps import shipped_tiff as shipped
from PREEMACS.surface.spherical_registration import FoldingAtlas, template_sphere

STRUCTURE = (
    *("ImageWidth", "ImageLength", "BitsPerSample", "Compression", "PhotometricInterpretation"),
    *("Orientation", "SamplesPerPixel", "SampleFormat"),
)


def frames(path):
    with tifffile.TiffFile(path) as tiff:
        return np.array([page.asarray() for page in tiff.pages]).view("f4")


@pytest.mark.parametrize("side", "LR")
def test_ours_has_the_structure_of_a_real_one(data, side):
    real = data / "formats/lh.parameterization.tif"
    with tifffile.TiffFile(shipped(side)) as ours, tifffile.TiffFile(real) as theirs:
        for pages in zip(ours.pages, theirs.pages, strict=True):
            found = [
                [
                    *(page.tags[name].value for name in STRUCTURE),
                    page.planarconfig,
                    page.predictor,
                    len(page.dataoffsets),
                ]
                for page in pages
            ]
            assert found[0] == found[1]
    ours, theirs = frames(shipped(side)), frames(real)
    assert np.array_equal(ours[2::3] > 0, theirs[2::3] > 0)  # the count is in one pixel
    assert np.isfinite(ours).all() and ours[1::3].min() > 0
    for frame in (3, 6):
        assert 0.5 < ours[frame].std() / theirs[frame].std() < 2
        assert 0.5 < np.median(ours[frame + 1]) / np.median(theirs[frame + 1]) < 2


@pytest.mark.parametrize("side", "LR")
def test_a_vertex_finds_its_own_folding_by_freesurfers_formulas(template, side):
    x, y, z = template_sphere(side, "41k").points.T
    rows = np.round(np.arctan2(y, x) % (2 * np.pi) * 512 / (2 * np.pi)).astype(int) % 512
    columns = np.round(np.arctan2(np.hypot(x, y), z) * 256 / np.pi).astype(int).clip(0, 255)
    for frame, expected in zip((3, 6), FoldingAtlas.of(template).mean.T, strict=True):
        assert np.corrcoef(frames(shipped(side))[frame, rows, columns], expected)[0, 1] > 0.99


def test_the_shipped_files_are_those_of_the_shipped_template(template, tmp_path):
    for side in "LR":
        write_parameterization(template, side, path := tmp_path / f"{side}.tif")
        assert np.abs(frames(path) - frames(shipped(side))).max() < 0.01
