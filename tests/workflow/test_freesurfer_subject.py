"""The simulated animal's FreeSurfer subject, read as FreeSurfer's scripts, pycortex and SUMA read one."""

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from PREEMACS.group.cohort import read_regions

SIDES = [("L", "lh"), ("R", "rh")]


def rows(animal, name):
    lines = (animal.freesurfer / f"stats/{name}.stats").read_text().splitlines()
    return [line.split() for line in lines if "#" not in line]


def measure(animal, name, start):
    lines = (animal.freesurfer / f"stats/{name}.stats").read_text().splitlines()
    (value,) = (float(line.split(",")[3]) for line in lines if line.startswith(f"# Measure {start},"))
    return value


def table(animal, atlas):
    return {(row["name"], row["hemisphere"]): row for row in read_regions(animal, atlas)}


@pytest.mark.parametrize(("side", "hemi"), SIDES)
def test_aparcstats2table_would_read_our_lobes(demo, side, hemi):
    lobes, whole, found = (
        table(demo, "lobes"),
        table(demo, "cortex")["cortex", side],
        rows(demo, f"{hemi}.lobes"),
    )
    assert [row[0] for row in found] == ["frontal", "parietal", "temporal", "occipital"]
    for name, *values in found:
        columns = "vertices", "area_mm2", "volume_mm3", "thickness_mean_mm", "thickness_sd_mm"
        assert [*map(float, values[:5])] == pytest.approx([lobes[name, side][n] for n in columns], rel=1e-3)
    for start, name in (("WhiteSurfArea", "area_mm2"), ("MeanThickness", "thickness_mean_mm")):
        assert measure(demo, f"{hemi}.lobes", f"Cortex, {start}") == pytest.approx(whole[name], rel=1e-4)
    volume = nb.freesurfer.read_morph_data(demo.freesurfer / f"surf/{hemi}.volume")
    assert volume.sum() == pytest.approx(whole["volume_mm3"], rel=1e-4)
    assert nb.freesurfer.read_annot(demo.freesurfer / f"label/{hemi}.lobes.annot")[2][0] == b"unknown"


def test_asegstats2table_would_read_our_volumes(demo):
    ours = {key: row["volume_mm3"] for key, row in table(demo, "aseg").items()}
    found = {row[4]: float(row[3]) for row in rows(demo, "aseg")}
    for (name, side), volume in ours.items():
        if name not in ("Brain", "Brain-Mask"):
            assert found[{"L": "Left-", "R": "Right-", None: ""}[side] + name] == pytest.approx(volume)
    for side, hemi in SIDES:
        for start, name in (("Cortex", "Cerebral-Cortex"), ("CerebralWhiteMatter", "Cerebral-White-Matter")):
            assert measure(demo, "aseg", f"{hemi}{start}, {hemi}{start}Vol") == pytest.approx(
                ours[name, side]
            )
    segmented = sum(volume for name, volume in found.items() if name not in ("CSF", "Brain-Stem"))
    cerebellum = sum(volume for name, volume in found.items() if "Cerebellum" in name)
    for name in ("aseg", "brainvol"):
        assert measure(demo, name, "BrainSeg, BrainSegVol") == pytest.approx(segmented, rel=1e-5)
        cerebrum = measure(demo, name, "SupraTentorial, SupraTentorialVol")
        assert cerebrum == pytest.approx(segmented - cerebellum, rel=1e-5)
    assert {row[1]: float(row[5]) for row in rows(demo, "aseg")}["2"] == pytest.approx(110, abs=5)


def test_counting_voxels_gives_the_same_cortex_and_white_matter(demo):
    aseg, wm = (nb.load(demo.freesurfer / f"mri/{name}.mgz").get_fdata() for name in ("aseg", "wm"))
    ours = table(demo, "aseg")
    for name, numbers in (("Cerebral-Cortex", (3, 42)), ("Cerebral-White-Matter", (2, 41))):
        for side, number in zip("LR", numbers, strict=True):
            assert (aseg == number).sum() / 8 == pytest.approx(ours[name, side]["volume_mm3"], rel=0.01)
    assert np.array_equal(wm == 110, np.isin(aseg, (2, 41)))
    assert np.mean(wm[np.isin(aseg, (11, 12, 50, 51))] == 250) > 0.95  # the striatum is filled


def test_pycortex_and_suma_find_their_files(demo):
    assert (demo.freesurfer / "mri/orig").is_dir()
    for hemi in ("lh", "rh"):
        white, smooth = (demo.freesurfer / f"surf/{hemi}.{name}" for name in ("white", "smoothwm"))
        assert smooth.read_bytes() == white.read_bytes()


def test_the_talairach_transform_puts_structures_where_a_human_has_them(demo):
    text = (demo.freesurfer / "mri/transforms/talairach.xfm").read_text()
    matrix = np.array(text.rpartition("=")[2].replace(";", "").split(), float).reshape(3, 4)
    aseg = nb.load(demo.freesurfer / "mri/aseg.mgz")
    for label, expected in ((10, (-11, -18, 8)), (51, (25, 2, 2))):  # thalamus, putamen
        centre = apply_affine(aseg.affine, np.argwhere(aseg.get_fdata() == label).mean(0))
        assert np.linalg.norm(matrix @ [*centre, 1] - expected) < 15


@pytest.mark.parametrize("hemi", ["lh", "rh"])
def test_the_template_subject_is_a_target_for_mris_preproc(demo, hemi):
    """It matches nearest vertices of the two sphere.reg files."""
    folders = demo.freesurfer, demo.freesurfer.with_name("tpl-PREEMACS")
    own, target = (nb.freesurfer.read_geometry(one / f"surf/{hemi}.sphere.reg")[0] for one in folders)
    nearest = KDTree(own).query(target)[1]
    own, target = (nb.freesurfer.read_morph_data(one / f"surf/{hemi}.sulc") for one in folders)
    assert np.corrcoef(own[nearest], target)[0, 1] > 0.8
    own, target = (nb.freesurfer.read_annot(one / f"label/{hemi}.lobes.annot")[0] for one in folders)
    assert np.mean(own[nearest] == target) > 0.95
