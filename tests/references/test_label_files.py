import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError
from PREEMACS.references.label_files import custom_atlases, regions_beside
from PREEMACS.references.region_names import read_regions
from PREEMACS.references.shipped_registrations import shipped


@pytest.mark.parametrize(
    "text",
    [
        "index\tname\n1\tarea 4\n70000\tV1\n",
        "My atlas;\n\nName;Colour;ID\narea 4;red;1,0\nV1;blue;70000\n",
        '\ufefflabel,name\r\n1,"area 4"\r\n70000,V1\r\n',
        "index\tname\n1.0\tarea 4\n70000.0\tV1\n",
        " 1 area 4\n 70000 V1\n",
        ",My atlas\n,1,area 4\n70000,V1\n",
        "# FreeSurfer\n1   area 4   20 30 40 0\n70000  V1   1 2 3 0\n",
        "1\t\tarea 4\t\t20\t30\t40\t0\n70000\tV1\t\t\t1\t2\t3\t0\n",
        '# ITK-SNAP\n    1   255  0  0   1  1  1   "area 4"\n70000 0 9 0 0.5 1 1 "V1"\n',
        "index,hemisphere,region\n1,L,area 4\n70000,R,V1\n",
        'Label ID,R,G,B,Label Name\n1,255,0,0,"area\n4"\n70000,0,0,9,V1\n',
        "name,abbreviation,index\narea 4,n/a,1\nprimary visual,V1,70000\n",
    ],
)
def test_names_are_read_from_the_usual_tables(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert {n: region.name for n, region in read_regions(tmp_path / "a.txt").items()} == {
        1: "area 4",
        70000: "V1",
    }


def test_commas_in_spaced_names_part_nothing(tmp_path):
    (tmp_path / "a.txt").write_text("1 area 4, medial\n2 area 4, lateral\n")
    assert read_regions(tmp_path / "a.txt")[2].name == "area 4, lateral"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("index,name\n", "names no label"),
        ("1 a\n1 b\n", "two names"),
        ("nr,side,what\n1,L,V1\n", "which column"),
        ('index,name\n1,"V1\n2,V2\n', "line 2: .* never closed"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_regions(tmp_path / "a.txt")


def test_every_region_of_a_custom_atlas_gets_a_name_of_its_own(tmp_path, radii):
    radii.like(np.ceil(radii.data / 3) * (radii.data < 9)).save(tmp_path / "tpl-x_atlas-Shells_dseg.nii")
    (tmp_path / "tpl-x_atlas-Shells_dseg.tsv").write_text("index\tname\n1\tcore\n2\tcore\n9\tabsent\n")
    (atlas,) = custom_atlases(tmp_path / "tpl-x_atlas-Shells_dseg.nii", radii)
    assert (atlas.name, [region.name for region in atlas.regions.values()]) == (
        "Shells",
        ["core_1", "core_2", "region_3"],
    )


@pytest.mark.parametrize("note", ["Drawn by AB", "Note: left side, 2020, second draft"])
@pytest.mark.parametrize(
    "text",
    [
        "index,name\n1,area 4\n",
        "name,index\narea 4,1\n",
        "1,area 4\n",
        "1 area 4\n",
        "1  area 4  20 30 40 0\n",
        '1 255 0 0 1 1 1 "area 4"\n',
    ],
)
def test_a_note_under_the_names_is_passed_over_and_named(tmp_path, text, note, caplog):
    (tmp_path / "a.txt").write_text(text + note)
    assert {n: region.name for n, region in read_regions(tmp_path / "a.txt").items()} == {1: "area 4"}
    assert note in caplog.text


@pytest.mark.parametrize(
    "text",
    ["index,name\n1,V1\n,primary motor cortex\n", "name,index\nV1,1\narea 4,\n", "1\tV1\n2\tV2\n\tV4\n"],
)
def test_a_region_that_has_lost_its_index_is_refused(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=r"line 3: .* has no index"):
        read_regions(tmp_path / "a.txt")


SLABS = {1: "back", 2: "middle", 3: "front"}
FSL = "<atlas><header><type>{}</type></header><data>{}</data></atlas>"
FROM_ZERO = "".join(f'<label index="{n - 1}" x="0">{name}</label>' for n, name in SLABS.items())


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        ("tsv", "index\tname\n0\tback\n1\tmiddle\n2\tfront\n"),
        ("csv", ",name\n0,back\n1,middle\n2,front\n"),
        ("txt", "0 Background\n1 back\n2 middle\n3 front\n"),
        ("txt", "1 Unknown\n2 back\n3 middle\n4 front\n"),
        ("txt", "1 back\n2 middle\n3 front\n4 absent\n5 gone\n"),
        ("txt", "back\nmiddle\nfront\n"),
        ("csv", "name\nbackground\nback\nmiddle\nfront\n"),
        ("xml", FSL.format("Probabilistic", FROM_ZERO + '<label index="3">absent</label>')),
        ("xml", FSL.format("Label", FROM_ZERO)),
    ],
)
def test_names_follow_the_image_wherever_their_table_starts(tmp_path, ending, text):
    (tmp_path / f"a.{ending}").write_text(text)
    regions = regions_beside(tmp_path / "a.nii.gz", {*SLABS})
    assert {number: regions[number].name for number in SLABS} == SLABS


@pytest.mark.parametrize("text", ["0 a\n1 b\n2 c\n3 d\n", "1 a\n2 b\n3 c\n4 d\n", "a\nb\nc\nd\n", "a\nb\n"])
def test_a_table_that_may_be_off_by_one_is_refused(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match="off by one"):
        regions_beside(tmp_path / "a.nii", {*SLABS})


@pytest.mark.parametrize(("name", "shift_mm"), [("a_in_NMT_v1.3.nii", 0), ("a.nii", 1)])
def test_an_atlas_in_the_first_nmt_is_refused_even_if_it_falls_inside_the_brain(tmp_path, name, shift_mm):
    grid = (
        shipped()
        .nmt_grid.empty_grid(1.0)
        .padded(6)
        .moved(from_matvec(np.eye(3), shift_mm * np.array([0, -26, -19])))
    )
    grid.like(np.linalg.norm(grid.points_mm() - [8, 0, 15], axis=-1) < 3).save(tmp_path / name)
    with pytest.raises(InputError, match="NMT v1"):
        custom_atlases(tmp_path / name, shipped().nmt_grid.like(shipped().nmt_grid.data + 1))


def test_a_probability_in_percent_is_no_atlas(tmp_path, radii):
    radii.like(np.round(100 * np.exp(-((radii.data - 8) ** 2)))).save(tmp_path / "a.nii")
    with pytest.raises(InputError, match="graded values"):
        custom_atlases(tmp_path / "a.nii", radii)
