import nibabel as nb
import numpy as np
import pytest
from nibabel import cifti2

from PREEMACS import InputError
from PREEMACS.formats.gifti import Label, write_coloured_labels, write_mesh, write_series, write_values
from PREEMACS.formats.surface_files import is_surface_file, read_vertex_maps
from PREEMACS.formats.workbench import write_dense

RED = (1.0, 0.0, 0.0, 1.0)
CORTEX = dict.fromkeys("LR", np.array([True, True, False, True]))


@pytest.mark.parametrize(
    ("name", "side"),
    [
        ("lh.a.func.gii", "L"),
        ("a.R.32k_fs_LR.shape.gii", "R"),
        ("sub-1_hemi-R_bold.func.gii", "R"),
        ("seed_left_hemi-R.func.gii", "R"),
        ("map Left.gii", "L"),
    ],
)
def test_an_untagged_file_is_sided_by_its_name(tmp_path, name, side):
    write_values(tmp_path / name, {"a": np.arange(4)}, None)
    assert [half.side for half in read_vertex_maps(tmp_path / name)] == [side]


@pytest.mark.parametrize(("name", "tag"), [("a.func.gii", None), ("lh.a.func.gii", "R")])
def test_a_side_is_never_guessed(tmp_path, name, tag):
    write_values(tmp_path / name, {"a": np.arange(4)}, tag)
    with pytest.raises(InputError, match=name):
        read_vertex_maps(tmp_path / name)


def test_a_series_keeps_its_frames_and_their_interval(tmp_path, rng):
    write_series(path := tmp_path / "a.func.gii", values := rng.normal(size=(4, 3)), "abc", 1.5, "L")
    (half,) = read_vertex_maps(path)
    assert half.values == pytest.approx(values) and (half.names, half.seconds_per_frame) == ([*"abc"], 1.5)


def test_cifti_has_nan_where_it_leaves_vertices_out_also_with_a_pixdim_of_zero(tmp_path):
    values = {"L": np.arange(4.0), "R": 10 + np.arange(4.0)}
    write_dense(path := tmp_path / "a.dscalar.nii", cifti2.ScalarAxis(["a"]), values, CORTEX)
    content = bytearray(path.read_bytes())
    content[104:168] = bytes(64)
    path.write_bytes(content)
    left, right = read_vertex_maps(path)
    assert np.array_equal(right.values[:, 0], [10, 11, np.nan, 13], equal_nan=True) and left.side == "L"
    assert is_surface_file(path)


def test_a_nifti_2_volume_is_no_surface_file(tmp_path):
    nb.save(nb.Nifti2Image(np.zeros((8, 8, 8), "f4"), np.eye(4)), tmp_path / "a.nii")
    assert not is_surface_file(tmp_path / "a.nii")


def test_a_region_numbered_0_is_kept_apart_from_no_label(tmp_path):
    table = {0: Label("V1", RED), 1: Label("V2", RED), 7: Label("???", RED)}
    write_coloured_labels(path := tmp_path / "a.label.gii", np.array([0, 1, 7, 0]), table, "L")
    (half,) = read_vertex_maps(path)
    assert [half.labels[n].name if n else None for n in half.values[:, 0]] == ["V1", "V2", None, "V1"]


@pytest.mark.parametrize("first", ["V1", "", "Unknown", "L_Medial_Wall", "Background"])
def test_label_0_is_a_region_only_by_its_name_and_minus_1_is_none(tmp_path, first):
    table = {0: Label(first, (None,) * 4), 1: Label("V2", (None,) * 4)}
    write_coloured_labels(path := tmp_path / "a.label.gii", np.array([0, 1, -1]), table, "L")
    (half,) = read_vertex_maps(path)
    assert [half.labels[n].name if n else None for n in half.values[:, 0]] == [
        "V1" if first == "V1" else None,
        "V2",
        None,
    ]
    assert np.isfinite([label.rgba for label in half.labels.values()]).all()


def test_vertices_that_cifti_leaves_out_join_no_region(tmp_path):
    axis = cifti2.LabelAxis(["a"], {0: ("V1", RED), 5: ("???", RED)})
    write_dense(path := tmp_path / "a.dlabel.nii", axis, dict.fromkeys("LR", np.array([0, 5, 0, 0])), CORTEX)
    assert np.array_equal(read_vertex_maps(path)[0].values[:, 0] > 0, [True, False, False, True])


def test_sumas_list_of_all_vertices_is_no_map(tmp_path):
    arrays = [(np.arange(4, dtype="i4"), "node index"), (np.full(4, 2, "f4"), "none")]
    nb.save(nb.GiftiImage(darrays=[nb.gifti.GiftiDataArray(*one) for one in arrays]), tmp_path / "lh.a.gii")
    assert np.array_equal(read_vertex_maps(tmp_path / "lh.a.gii")[0].values, np.full((4, 1), 2))


@pytest.mark.parametrize(("first", "expected"), [("unknown", None), ("V1", "V1")])
def test_an_annotation_has_no_label_only_where_it_says_so(tmp_path, first, expected):
    colours = np.array([[25, 5, 25, 0], [200, 0, 0, 0]])
    nb.freesurfer.write_annot(path := tmp_path / "rh.a.annot", np.array([0, 1, -1]), colours, [first, "F1"])
    (half,) = read_vertex_maps(path)
    assert [half.labels[n].name if n else None for n in half.values[:, 0]] == [expected, "F1", None]


@pytest.mark.parametrize("fault", ["cut", "empty", "mesh", "absent"])
def test_an_unusable_file_is_named(tmp_path, ball, fault):
    write_mesh(path := tmp_path / "lh.a.gii", ball(10, subdivisions=1), "L", "white")
    if fault == "absent":
        path.unlink()
    elif fault != "mesh":
        path.write_bytes(path.read_bytes()[: 500 * (fault == "cut")])
    with pytest.raises(InputError, match=r"lh\.a\.gii"):
        read_vertex_maps(path)


def test_a_table_that_counts_from_0_is_moved_to_labels_that_count_from_1(tmp_path):
    table = {0: Label("V1", RED), 1: Label("V2", RED)}
    write_coloured_labels(path := tmp_path / "a.label.gii", np.array([0, 1, 2]), table, "L")
    (half,) = read_vertex_maps(path)
    assert [half.labels[n].name if n else None for n in half.values[:, 0]] == [None, "V1", "V2"]


@pytest.mark.parametrize(
    ("true", "claimed"), [('Dim0="4"', 'Dim0="4913000000"'), ('DataArrays="1"', 'DataArrays="30000"')]
)
def test_a_gifti_past_the_limits_is_refused_by_its_tags(tmp_path, true, claimed):
    write_values(path := tmp_path / "a.gii", {"a": np.arange(4)}, "L")
    path.write_text(path.read_text().replace(true, claimed))
    with pytest.raises(InputError, match="the limit is"):
        read_vertex_maps(path)


@pytest.mark.parametrize("start", [b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f\xff\xff\xff"])
def test_a_freesurfer_file_past_the_limits_is_refused(tmp_path, start):
    (path := tmp_path / ("lh.a.annot" if len(start) == 4 else "lh.a")).write_bytes(start + bytes(100))
    with pytest.raises(InputError, match="the limit is"):
        read_vertex_maps(path)


def test_a_cifti_past_the_limits_is_refused(tmp_path):
    values = dict.fromkeys("LR", np.zeros((4, 30_000)))
    write_dense(path := tmp_path / "a.dtseries.nii", cifti2.SeriesAxis(0, 1, 30_000), values, CORTEX)
    with pytest.raises(InputError, match="30,000 maps, and the limit is"):
        read_vertex_maps(path)
