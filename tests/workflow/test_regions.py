"""Atlases on finished animals, and what is measured without one."""

import shutil

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine

import PREEMACS
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.group.cohort import read_regions
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.atlas import PUBLISHED
from PREEMACS.references.store import ReferenceStore


def column(animal, atlas, name):
    return {(row["name"], row["hemisphere"]): row[name] for row in read_regions(animal, atlas)}


@pytest.fixture(scope="module")
def labelled(inb, nmt_release, preemacs, tmp_path_factory):
    """The real animal with the published atlases, and with a lab's own of the left V1 at 0.25 mm."""
    folder = tmp_path_factory.mktemp("atlases")
    animal = OutputPaths.named(shutil.copytree(inb.out, folder / "out"), "inb")
    d99 = Volume.load(nmt_release / "NMT_v2.0_sym/D99_atlas_in_NMT_v2.0_sym.nii.gz")
    own = np.where((d99.data == 34) & (np.arange(256) < 128)[:, None, None], 100_000, 0).astype("f4")
    d99.like(own).save(folder / "my atlas.nii.gz")
    (folder / "my atlas.csv").write_text("index,name\n100000,=V1 <left>\n")
    result = preemacs(
        "surface", animal.out, "--atlas-dir", nmt_release, "--atlas", folder / "my atlas.nii.gz"
    )
    assert result.returncode == 0, result.stderr
    return animal, result.stderr


def test_adding_atlases_redoes_no_surface_and_later_commands_keep_them(labelled, inb, preemacs):
    animal, printed = labelled
    redone = [line.rsplit(None, 2)[0] for line in printed.splitlines() if line.endswith(" s")]
    assert redone == ["Atlas regions", "Report"]
    assert (inb.segmentations, animal.segmentations[3:]) == (
        ["cortex", "lobes", "aseg"],
        sorted([*PUBLISHED, "myatlas"]),
    )
    assert "--atlas-dir" in inb.report.read_text() and "CHARM4" in animal.report.read_text()
    assert all(line.endswith("reused") for line in preemacs("surface", animal.out).stderr.splitlines())


@pytest.mark.parametrize("atlas", ["CHARM1", "CHARM6"])
def test_charm_parts_the_whole_cortex_on_the_surface_and_in_the_volume(labelled, atlas):
    animal, volume = labelled[0], Volume.load(labelled[0].region_labels(atlas))
    for name in ("area_mm2", "volume_mm3"):
        total = sum(filter(None, column(animal, atlas, name).values()))
        assert total == pytest.approx(sum(column(animal, "cortex", name).values()), rel=0.01)
    for side in "LR":
        labels, cortex = (
            read_values(animal.region_labels(atlas, side)),
            read_values(animal.path("cortex", side)) > 0,
        )
        assert np.array_equal(labels > 0, cortex)
        middle = read_mesh(animal.path("midthickness", side)).points[cortex]
        voxels = apply_affine(np.linalg.inv(volume.affine), middle).round().astype(int)
        assert np.mean(volume.data[tuple(voxels.T)] == labels[cortex]) > 0.93
        indices, _, names = nb.freesurfer.read_annot(
            animal.freesurfer / f"label/{side.lower()}h.{atlas}.annot"
        )
        table = nb.load(animal.region_labels(atlas, side)).labeltable.get_labels_as_dict()
        assert [names[n].decode() for n in indices[cortex]] == [table[n] for n in labels[cortex]]


@pytest.mark.parametrize("atlas", ["CHARM6", "D99", "myatlas"])
def test_freesurfers_scripts_would_read_the_atlas_tables_values(labelled, atlas):
    animal = labelled[0]
    lines = (animal.freesurfer / f"stats/lh.{atlas}.stats").read_text().splitlines()
    found = np.array([line.split()[1:] for line in lines if "#" not in line], float)
    ours = [row for row in read_regions(animal, atlas) if row["hemisphere"] == "L" and row["vertices"]]
    assert found.shape == (len(ours), 9) and np.isfinite(found).all()
    for place, name in ((0, "vertices"), (1, "area_mm2"), (3, "thickness_mean_mm"), (4, "thickness_sd_mm")):
        assert found[:, place] == pytest.approx([row[name] for row in ours], rel=1e-5, abs=1e-4)


def test_regions_have_what_anatomy_expects(labelled):
    animal = labelled[0]
    thickness, myelin = (column(animal, "CHARM4", name) for name in ("thickness_mean_mm", "myelin_mean"))
    deep, ours = column(animal, "SARM5", "volume_mm3"), column(animal, "aseg", "volume_mm3")
    for side in "LR":
        assert thickness["M1", side] > thickness["V1", side] + 0.6
        heavy, light = (
            [myelin[name, side] for name in names]
            for names in (("M1", "SI", "V1", "MT", "core"), ("Ins/Pi", "MCC", "area_24", "area_25"))
        )
        assert min(heavy) > 1.1 * max(light)
        # Not SARM's whole dorsal striatum, which also holds the internal capsule.
        for theirs, name in (("Cd", "Caudate"), ("Pu", "Putamen")):
            assert deep[theirs, side] == pytest.approx(ours[name, side], rel=0.2)
        assert not animal.region_labels("SARM4", side).exists()


def test_a_custom_atlas_keeps_its_side_its_numbers_and_its_text(labelled):
    animal = labelled[0]
    areas, published = column(animal, "myatlas", "area_mm2"), column(animal, "D99", "area_mm2")
    assert areas == {
        ("'=V1 <left>", "L"): pytest.approx(published["V1", "L"], rel=0.06),
        ("'=V1 <left>", "R"): None,
    }
    assert (
        nb.load(animal.region_labels("myatlas", "L")).labeltable.get_labels_as_dict()[100_000] == "=V1 <left>"
    )
    assert Volume.load(animal.region_labels("myatlas")).data.max() == 100_000


def test_volumes_and_gyrification_are_a_macaques(inb):
    volumes, aseg = column(inb, "aseg", "volume_mm3"), Volume.load(inb.path("aseg"))
    assert volumes["Brain-Mask", None] == pytest.approx(Volume.load(inb.path("mask")).data.sum() / 8, abs=0.5)
    cerebrum = sum(np.linalg.det(m.points[m.faces]).sum() / 6 for m in map(read_mesh, inb.paths("pial")))
    hindbrain, ventricles = (np.isin(aseg.data, n).sum() / 8 for n in ([7, 8, 16, 46, 47], [4, 43]))
    assert volumes["Brain", None] == pytest.approx(cerebrum + hindbrain - ventricles, rel=0.01)
    assert volumes["Brain", None] < volumes["Brain-Mask", None]
    for name, side, number in (("Putamen", "L", 12), ("Hippocampus", "R", 53), ("Brain-Stem", None, 16)):
        assert volumes[name, side] == pytest.approx((aseg.data == number).sum() / 8, rel=0.06)
    assert all(1.6 < index < 2.1 for index in column(inb, "cortex", "gyrification_index").values())


@pytest.mark.slow
def test_on_nmt_itself_the_labels_are_the_published_ones(data, tmp_path):
    from regions import agreement, labelled_nmt

    animal = labelled_nmt(tmp_path)
    assert min(agreement(animal, 2, side) for side in "LR") >= 0.9
    assert not animal.path("myelin", "L").exists()
    next(ReferenceStore(tmp_path).atlas_folder.glob("seg-D99*.gz")).unlink()
    PREEMACS.reconstruct(tmp_path)
    assert "D99" not in animal.segmentations
