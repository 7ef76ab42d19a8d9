"""`preemacs map` and `surface_image`, on the small simulated animal."""

import shutil

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from nilearn.surface import SurfaceImage
from scipy.spatial.transform import Rotation

import PREEMACS
from PREEMACS import InputError
from PREEMACS.cli.main import main
from PREEMACS.formats.gifti import read_mesh, read_values, write_mesh, write_values
from PREEMACS.formats.itk import read_affine
from PREEMACS.formats.surface_files import read_vertex_maps
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.projection.placement import evident_coordinates
from PREEMACS.projection.series import Series
from PREEMACS.references.mesh_files import M132_FILE
from PREEMACS.references.nmt_registration import animal_to_nmt
from PREEMACS.references.shipped_registrations import shipped
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import read_json, visible_files, write_json
from PREEMACS.workflow.overview import write_overview

SPHINX = from_matvec(np.array([[-1.0, 0, 0], [0, 0, 1], [0, 1, 0]]))
WIDE = Volume.box(np.array([[-70.0] * 3, [70.0] * 3]), 4.0)


@pytest.fixture
def places(tmp_path):
    """Writes a volume whose three frames are each voxel's own mm."""

    def write(name="places.nii.gz", grid=WIDE):
        grid.like(grid.points_mm().astype("f4")).save(tmp_path / name)
        return tmp_path / name

    return write


def left_middle(animal):
    half = load_hemispheres(animal)["L"]
    return np.where(half.cortex[:, None], half.midthickness.points, np.nan)


def near(expected, mm=0.01):
    return pytest.approx(expected, abs=mm, nan_ok=True)


def test_a_series_reaches_the_surface_with_its_interval_and_no_result_changes(small, places, capsys):
    image = nb.load(path := places("sub-demo_task-rest_space-T1w_bold.nii"))
    image = nb.Nifti1Image(image.get_fdata(), image.affine)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 1500
    nb.save(image, path)
    before = {file: file.read_bytes() for file in visible_files(small.anat)}
    assert main(["map", str(small.out), str(path)]) == 0
    left, _, picture = (small.maps / line for line in capsys.readouterr().out.split("\n")[:-1])
    assert left.name == "sub-demo_hemi-L_desc-taskrestbold_map.func.gii" and picture.stat().st_size > 50_000
    (half,) = read_vertex_maps(left)
    assert half.values == near(left_middle(small)) and half.seconds_per_frame == 1.5
    assert before == {file: file.read_bytes() for file in visible_files(small.anat)}
    assert PREEMACS.surface_image(small.out, data="taskrestbold").shape == (2 * 642, 3)


@pytest.mark.parametrize(
    ("name", "source", "is_raw"),
    [
        ("a.nii", None, True),
        ("a.nii", "T1w", False),
        ("a_space-T1w.nii", None, False),
        ("grid.nii", None, False),
    ],
)
def test_a_corrected_header_is_followed_for_raw_volumes_alone(small, places, unchecked, name, source, is_raw):
    write_json(small.path("sidecar"), read_json(small.path("sidecar")) | {"InputToOutput": SPHINX.tolist()})
    path = places(name, Volume.load(small.path("t1")) if name == "grid.nii" else WIDE)
    left, _ = PREEMACS.map_data(small.out, path, source_space=source)
    assert read_values(left) == near(apply_affine(SPHINX if is_raw else np.eye(4), left_middle(small)))


def test_a_volume_in_nmt_is_known_by_its_name_and_goes_to_every_animal(small, places, unchecked):
    other = OutputPaths(small.out, "other")
    for path in visible_files(small.anat):
        other.anat.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, other.anat / path.name.replace("demo", "other"))
    shutil.copytree(small.log, other.log)
    shutil.copy(small.edit("mask"), shutil.copytree(small.edits, other.edits) / other.path("mask").name)
    written = PREEMACS.map_data(small.out, places("stat_in_NMT_v2.0_sym.nii"))
    assert [path.parent for path in written[::2]] == [small.maps, other.maps]
    is_cortex = np.isfinite(middle := left_middle(small))[:, 0]
    assert abs(read_values(written[0])[is_cortex] - animal_to_nmt(small)(middle[is_cortex])).mean() < 0.1
    with pytest.raises(InputError, match="sub-demo or sub-other: choose with --subject"):
        PREEMACS.map_data(small.out, places())
    named = [places("sub-other_space-NMT31Sym_pet.nii"), places("sub-demo_pet.nii")]
    assert [path.parent for path in PREEMACS.map_data(small.out, named)[::2]] == [other.maps, small.maps]


def test_a_grid_says_more_than_a_word_in_the_name(small, places):
    def found(name, grid):
        return evident_coordinates(Series.read(places(name, grid)), [small])

    assert found("warped.nii", shipped().nmt_grid.empty_grid(2.0)) == "NMT31Sym"
    assert found("CHARM_in_NMT_in_demo.nii", Volume.load(small.path("original_mask"))) == "orig"
    assert found("a.nii", WIDE) is None


@pytest.mark.parametrize("turn", [[0.2, -0.1, 0.1], [0.1, 0, 1.5]])
def test_a_moved_image_of_another_contrast_is_aligned_for_a_map_on_its_grid(small, places, tmp_path, turn):
    move = from_matvec(Rotation.from_rotvec(turn).as_matrix(), [40, -25, 12])
    (reference := Volume.load(small.path("t2")).moved(move)).save(tmp_path / "mean.nii")
    left, _, transform, _ = PREEMACS.map_data(
        small.out, places(grid=reference), reference=tmp_path / "mean.nii"
    )
    gaps_mm = np.linalg.norm(read_values(left) - apply_affine(move, left_middle(small)), axis=1)
    assert np.nanmean(gaps_mm) < 0.5
    assert read_affine(transform)[:3, :3] == pytest.approx(move[:3, :3], abs=0.02)


def test_a_volume_in_nmt_is_refused_even_if_its_reference_is_aligned_already(
    small, places, unchecked, monkeypatch
):
    monkeypatch.setattr("PREEMACS.projection.volumes.aligned", lambda *_: np.eye(4))
    files = [places("own.nii"), places("stat_space-NMT31Sym.nii")]
    with pytest.raises(InputError, match=r"stat_space-NMT31Sym\.nii is in NMT"):
        PREEMACS.map_data(small.out, files, reference=small.path("t2"))


def test_label_volumes_keep_their_numbers_and_names(small, tmp_path, unchecked):
    labels = WIDE.like(np.digitize(WIDE.points_mm()[..., 1], [0, 60]).astype("i2") * 5 + 1)
    labels.save(tmp_path / "areas_dseg.nii")
    (tmp_path / "areas_dseg.csv").write_text("index,name\n1,=back <1>\n6,front\n11,beyond\n")
    (half,) = read_vertex_maps(PREEMACS.map_data(small.out, tmp_path / "areas_dseg.nii")[0])
    assert {number: label.name for number, label in half.labels.items()} == {1: "=back <1>", 6: "front"}
    labels.save(tmp_path / "areas.nii")
    averaged = PREEMACS.map_data(
        small.out, tmp_path / "areas.nii", name="a", labels=False, source_space="orig"
    )[0]
    assert PREEMACS.map_data(small.out, tmp_path / "areas.nii", name="a")[0].name.endswith("dseg.label.gii")
    assert not averaged.exists()
    labels.like(labels.data / np.float32(4000)).save(tmp_path / "dti_mask_MD.nii")
    assert Series.read(tmp_path / "dti_mask_MD.nii").interpreted(None, None).labels is None


def test_results_are_replaced_by_their_own_file_or_on_request_alone(small, places, tmp_path, unchecked):
    (tmp_path / "run2").mkdir()
    first, second = places("z.nii"), places("run2/z.nii")
    with pytest.raises(InputError, match="both be called z"):
        PREEMACS.map_data(small.out, [first, second])
    on_template = PREEMACS.map_data(small.out, first, output_spaces="PREEMACS")[2]
    PREEMACS.map_data(small.out, first)
    with pytest.raises(InputError, match="--name z to replace"):
        PREEMACS.map_data(small.out, second)
    assert on_template.exists()
    (own := small.maps / "sub-demo_hemi-L_desc-z_map_smooth4.func.gii").touch()
    assert all(path.exists() for path in PREEMACS.map_data(small.out, second, name="z"))
    assert own.exists() and not on_template.exists()


def test_maps_go_aside_with_the_surfaces_that_they_belong_to(small, places, unchecked, as_if_written):
    written = {path.name: path.read_bytes() for path in PREEMACS.map_data(small.out, places())}
    write_overview(small.out)
    assert PREEMACS.surface_image(small.out, data="places")
    write_mesh(small.path("pial", "R"), read_mesh(small.path("white", "R")), "R", "pial")
    as_if_written(small, small.path("pial", "R"))
    with pytest.raises(InputError, match="repeat `preemacs map`"):
        PREEMACS.surface_image(small.out, data="places")
    write_overview(small.out)
    kept = {path.name: path.read_bytes() for path in small.out.glob("set_aside/*/sub-demo/maps/*")}
    assert written.items() < kept.items() and not list(small.maps.iterdir())


def test_a_mapped_file_that_the_user_changed_is_set_aside(small, places, unchecked):
    first, *_ = PREEMACS.map_data(small.out, path := places())
    ours = first.read_bytes()
    first.write_bytes(ours + b"<!-- mine -->")
    PREEMACS.map_data(small.out, path)
    assert [kept.read_bytes() for kept in small.out.glob("set_aside/*/*/*/*")] == [ours + b"<!-- mine -->"]
    assert first.read_bytes() == ours


def test_an_outdated_animal_is_not_mapped_to(small, places):
    small.edit("mask").unlink()
    with pytest.raises(InputError, match=r"edit .* is gone. Run `preemacs surface .* --subject demo`"):
        PREEMACS.map_data(small.out, places())


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("far.nii", {}, "add --align"),
        ("a_space-MNI152.nii", {}, "overrule its name"),
        ("a.nii", {"source_space": "Yerkes19"}, "use --from orig"),
        ("a.nii", {"labels": True}, "leave out --labels"),
        ("a.nii", {"period": 10}, "check --period"),
        ("a_space-NMT13.nii", {}, "named for NMT v1"),
        ("a_in_NMT_v2.0_asym.nii", {}, "asymmetric"),
        ("sub-other_a.nii", {}, "named for sub-other"),
        ("sub-demo_ses-7_a.nii", {}, "from ses-7"),
        ("absent.nii", {}, "does not exist"),
        ("lh.a.func.gii", {}, "has 7 vertices"),
        ("a.L.164k_fs_LR.func.gii", {}, "has 163,842 vertices"),
        ("lh.a.164k.fsaverage.func.gii", {}, "human mesh"),
        ("lh.a.func.gii", {"align": True}, "leave out --align"),
        ("lh.own.func.gii", {}, "say where to"),
    ],
)
def test_what_cannot_be_mapped_is_refused_and_leaves_nothing(small, places, tmp_path, name, options, remedy):
    if name.endswith(".gii"):
        write_values(
            tmp_path / name, {"a": np.ones(642 if "own" in name else 163842 if "164k" in name else 7)}, "L"
        )
    elif name != "absent.nii":
        places(name, WIDE.moved(from_matvec(np.eye(3), [0.3, 0, 200 * (name == "far.nii")])))
    with pytest.raises(InputError, match=remedy):
        PREEMACS.map_data(small.out, tmp_path / name, **options)
    assert not small.maps.exists()


def test_a_map_goes_to_yerkes_and_back_and_its_zeros_on_the_wall_thin_nothing(small, spaces_dir):
    options = {"output_spaces": "Yerkes19:den-10k", "spaces_dir": spaces_dir}
    *sides, cifti = PREEMACS.map_data(small.out, small.paths("thickness"), **options)
    assert cifti.name == "sub-demo_space-Yerkes19_den-10k_desc-thickness_map.dscalar.nii"
    own = read_values(small.path("thickness", "L"))
    assert np.nanmin(read_values(sides[0])) >= own[own > 0].min() - 1e-4
    back = read_values(PREEMACS.map_data(small.out, cifti, name="back")[0])
    known = np.isfinite(back) & (own > 0)
    assert known.sum() > 0.95 * (own > 0).sum() and np.corrcoef(back[known], own[known])[0, 1] > 0.9


def test_published_labels_reach_the_animal_and_another_mesh(small, spaces_dir):
    options = {"output_spaces": "Yerkes19:den-10k", "spaces_dir": spaces_dir, "name": "M"}
    left, *_, cifti = PREEMACS.map_data(small.out, spaces_dir / M132_FILE.path, **options)
    (half,) = read_vertex_maps(left)
    (v1,) = (number for number, label in half.labels.items() if label.name == "V1")
    fronts_mm = left_middle(small)[:, 1]
    assert np.nanmedian(fronts_mm[half.values[:, 0] == v1]) < np.nanpercentile(fronts_mm, 15)
    assert cifti.name.endswith("dseg.dlabel.nii") and len(read_vertex_maps(cifti)[1].values) == 10242


def test_one_call_gives_a_surface_image(small):
    image, half = PREEMACS.surface_image(small.out, "demo", surface="pial"), load_hemispheres(small)["R"]
    assert isinstance(image, SurfaceImage)
    assert image.mesh.parts["right"].coordinates == pytest.approx(half.pial.points)
    assert image.data.parts["right"] == near(np.where(half.cortex, half.thickness_mm, np.nan))
    lobes = PREEMACS.surface_image(small.out, data="lobes", space="PREEMACS")
    assert lobes.shape == (2 * 40962,) and set(lobes.data.parts["left"]) == {0, 1, 2, 3, 4}
    with pytest.raises(InputError, match="no 'M132' on its surface: choose from thickness, thicknesserror"):
        PREEMACS.surface_image(small.out, data="M132")
