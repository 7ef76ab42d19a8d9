"""The FreeSurfer engine on the simulated animal. Our steps are real, and its programs are stand-ins."""

import os
import shlex
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine

import PREEMACS
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, Structure
from PREEMACS.anatomy.template import LOBES
from PREEMACS.errors import InputError, PreemacsError
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.freesurfer import pial, white_matter
from PREEMACS.freesurfer.importing import import_hemisphere
from PREEMACS.freesurfer.own_steps import OwnSteps
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import dot, unit
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.stages.surface_engines import checked_freesurfer
from PREEMACS.surface.stored import load_anatomy
from PREEMACS.system.files import checksum, read_json, read_table


@pytest.fixture(scope="module")
def own(demo):
    return OwnSteps(load_anatomy(demo))


@pytest.fixture(scope="module")
def variables(demo, own, install_stand_in, tmp_path_factory):
    """The stand-ins hand back the native surfaces, at twice their size as FreeSurfer would."""
    folder, grid = tmp_path_factory.mktemp("stand-in"), own.anatomy.brain.t1
    to_voxels = np.linalg.inv(grid.affine)
    for side, hemi in zip("LR", ("lh", "rh"), strict=True):
        for name, key in (("white",) * 2, ("pial",) * 2, ("sphere",) * 2, ("sphere.reg", "registered")):
            mesh = read_mesh(demo.path(key, side))
            faked = apply_affine(to_voxels, mesh.points) - np.array(grid.shape) // 2
            info = {
                "head": [2, 0, 20],
                "valid": "1",
                "filename": "",
                "volume": [256] * 3,
                "voxelsize": [1] * 3,
            }
            info |= {"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0], "cras": [0, 0, 0]}
            points = mesh.points if "sphere" in name else faked
            nb.freesurfer.write_geometry(folder / f"{hemi}.{name}", points, mesh.faces, "stand-in", info)
        nb.freesurfer.write_morph_data(
            folder / f"{hemi}.thickness", 2 * read_values(demo.path("thickness", side))
        )
        shutil.copyfile(demo.freesurfer / f"label/{hemi}.cortex.label", folder / f"{hemi}.cortex")
    return install_stand_in(folder / "home") | {"STAND_IN_SURFACES": str(folder)}


@pytest.fixture
def stand_in(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    (calls := Path(variables["STAND_IN_CALLS"])).write_text("")
    return calls


@pytest.fixture(scope="module")
def finished(demo, variables, preemacs, tmp_path_factory):
    """After a first run that fails, and a second that resumes."""
    animal = OutputPaths.named(
        shutil.copytree(demo.out, tmp_path_factory.mktemp("l'étude [1]") / "out"), "demo"
    )
    command = "surface", animal.out, "--engine", "freesurfer"
    (called := Path(variables["STAND_IN_CALLS"])).write_text("")  # other tests share it
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (variables | {"STAND_IN_FAULT": "mri_fill crash"}).items():
            patch.setenv(name, value)
        failed = preemacs(*command)
        assert failed.returncode == 1 and "filled.mgz.log" in failed.stderr and "out of luck" in failed.stderr
        assert checksum(animal.path("thickness", "L")) == checksum(demo.path("thickness", "L"))
        patch.delenv("STAND_IN_FAULT")
        result, planned = preemacs(*command), preemacs(*command, "--dry-run")
    assert result.returncode == 0, result.stderr
    assert "not yet been run against FreeSurfer itself" in result.stderr
    calls = called.read_text().splitlines()
    calls.remove(next(call for call in calls if call.startswith("mri_fill")))
    assert calls == [line for line in planned.stdout.splitlines() if line.startswith("mri")]
    return animal


@pytest.fixture
def volume(finished, own):
    return lambda name: own.space.read_volume(finished.recon_all / f"mri/{name}.mgz")


def test_the_outputs_are_the_native_engines_in_true_millimetres(finished, demo, opened):
    def names(animal):
        folders = animal.anat, animal.freesurfer
        return {path.relative_to(animal.out) for folder in folders for path in folder.rglob("*")}

    assert {"desc-freesurfer" in path.name for path in names(finished) - names(demo)} == {True}
    assert {demo.out / path for path in names(demo) - names(finished)} == {*demo.paths("error", "error_41k")}
    for side in "LR":
        for name in ("white", "pial", "registered"):
            ours, native = (read_mesh(animal.path(name, side)).points for animal in (finished, demo))
            assert np.abs(ours - native).max() < 1e-3
        native = read_values(demo.path("thickness", side))
        for path in (finished.path("thickness", side), finished.freesurfer_thickness(side)):
            assert np.abs(read_values(path) - native).max() < 1e-3
    for ours, native in zip(
        *(read_table(animal.path("lobe_table")) for animal in (finished, demo)), strict=True
    ):
        for column in ("area_mm2", "volume_mm3", "thickness_mean_mm"):
            assert float(ours[column]) == pytest.approx(float(native[column]), rel=1e-3)
    text = opened(finished.report).inner_text("body")
    assert "FreeSurfer 7.4.1" in text and "not yet been run" in text and "A network estimated" not in text


def test_the_labels_and_the_mask_lie_on_the_scan(finished, own):
    orig, aseg, brain = (
        nb.load(finished.recon_all / f"mri/{name}.mgz") for name in ("orig", "aseg.presurf", "brainmask")
    )
    labels, values = aseg.get_fdata(), orig.get_fdata()
    assert np.median(values[np.isin(labels, (2, 41))]) == pytest.approx(110, abs=2)
    assert np.median(values[np.isin(labels, (3, 42))]) < 95
    assert not np.isin(labels, (24, 138, 139)).any() and (labels == 253).sum() > 1000
    left, right = (apply_affine(aseg.affine, np.argwhere(labels == n).mean(0)) for n in (2, 41))
    assert left[0] < -15 and right[0] > 15
    assert (brain.get_fdata() > 0).sum() == pytest.approx(own.anatomy.brain.mask.sum(), rel=0.002)


def test_the_talairach_transform_puts_structures_where_a_human_has_them(finished):
    folder = finished.recon_all / "mri"
    matrix = np.loadtxt(folder / "transforms/talairach.lta", skiprows=5, max_rows=4)
    numbers = (folder / "transforms/talairach.xfm").read_text().rpartition("=")[2].replace(";", "").split()
    assert np.array_equal(np.array(numbers, float), matrix[:3].ravel())
    aseg = nb.load(folder / "aseg.presurf.mgz")
    for label, expected in (
        (10, (-11, -18, 8)),
        (51, (25, 2, 2)),
        (253, (0, -8, 20)),
    ):  # thalamus, putamen, callosum
        centre = apply_affine(matrix @ aseg.affine, np.argwhere(aseg.get_fdata() == label).mean(0))
        assert np.linalg.norm(centre - expected) < 15


def test_the_subcortex_is_filled_and_the_hindbrain_is_not(volume, own):
    structures, before, after = own.anatomy.structures, volume("brain.normalized"), volume("brain.filled")
    for structure in (Structure.CAUDATE, Structure.PUTAMEN, Structure.THALAMUS):
        assert np.median(after[structures == structure]) == 110 > np.median(before[structures == structure])
        assert volume("wm")[structures == structure].min() >= 5
    rise = (after - before)[structures == Structure.CLAUSTRUM]
    assert np.median(rise) > 3 and after[structures == Structure.CLAUSTRUM].max() <= max(before.max(), 110)
    assert (after != before)[structures == Structure.CORTEX].mean() < 0.03
    assert volume("wm.seg")[np.isin(structures, HINDBRAIN)].any()
    assert not volume("wm")[np.isin(structures, HINDBRAIN)].any()


def test_hicpo_darkens_motor_and_visual_cortex_alone(volume, own, demo):
    darkening, regions = volume("brain.filled") - volume("brain"), white_matter.bright_cortex(own.anatomy)
    assert darkening.min() == 0 and darkening.max() == 20 and not darkening[~regions].any()
    assert volume("brain")[darkening > 0].min() >= 80 and not volume("wm.strict")[darkening > 0].any()
    assert np.array_equal(volume("wm.seg"), np.where(regions, volume("wm.hicpo"), volume("wm.usual")))
    for side in "LR":
        inside = own.space.grid.like(regions).sample(read_mesh(demo.path("white", side)).points) > 0.5
        lobes = read_values(demo.path("lobes", side))
        shares = {name: inside[lobes == n].mean() for n, name in enumerate(LOBES)}
        assert shares["occipital"] > 0.9 and 0.1 < shares["frontal"] < 0.4
        assert shares["parietal"] < 0.1 and shares["temporal"] < 0.1


def test_the_t2_is_blanked_in_hippocampus_and_amygdala(volume, own):
    limbic, before, after = np.isin(own.anatomy.structures, LIMBIC), volume("T2"), volume("T2.blanked")
    assert before[limbic].min() > 0 and np.array_equal(after, before * ~limbic)
    assert np.median(before[own.anatomy.structures == Structure.WHITE]) == pytest.approx(110, abs=1)


def test_pial_surfaces_that_cross_the_midline_are_blanked_there(own, demo):
    grid, lateral_mm = own.space.grid, np.abs(own.anatomy.in_template.data[..., 0])
    apart = [read_mesh(demo.path("pial", side)) for side in "LR"]
    step = grid.affine[:3, 0]  # a voxel to the right
    crossed = [mesh.at(mesh.points + sign * step) for mesh, sign in zip(apart, (1, -1), strict=True)]
    assert not pial.claimed_twice(apart, grid).any()
    shared = pial.claimed_twice(crossed, grid)
    blanked = pial.misleading_in_t2(apart, crossed, own.anatomy) & ~np.isin(own.anatomy.structures, LIMBIC)
    assert 1000 < shared.sum() < blanked.sum() and np.percentile(lateral_mm[blanked], 99) < 2


def test_the_sphere_is_turned_to_face_the_template(finished, own, tmp_path):
    surf = finished.recon_all / "surf"
    for hemi in ("lh", "rh"):
        points, faces, info = nb.freesurfer.read_geometry(surf / f"{hemi}.sphere.reg", read_metadata=True)
        nb.freesurfer.write_geometry(tmp_path / "away", points[:, [1, 2, 0]], faces, "stand-in", info)
        own.turn_sphere(tmp_path / "away", surf / f"{hemi}.white", result := tmp_path / f"{hemi}.sphere")
        assert (
            np.degrees(np.arccos(dot(unit(nb.freesurfer.read_geometry(result)[0]), unit(points)).min())) < 5
        )


def test_a_white_matter_edit_is_marked_as_freesurfer_marks_it(finished, own, volume, tmp_path):
    automatic, shown = volume("wm.automatic"), Volume.load(finished.path("white_mask"))
    edit = shown.resampled(own.space.grid, order=0).data > 0
    assert np.array_equal(edit, automatic >= 5)
    changed = np.zeros_like(edit)
    changed[20:40, 60:80, 50:70] = True
    source = finished.recon_all / "mri/wm.automatic.mgz"
    OwnSteps(own.anatomy, edit ^ changed).edit_white(source, result := tmp_path / "wm.mgz")
    assert np.array_equal(own.space.read_volume(result), np.where(changed, np.where(edit, 1, 255), automatic))


def test_a_surface_with_a_hole_is_not_imported(finished, own, tmp_path):
    shutil.copytree(finished.recon_all / "surf", tmp_path / "surf")
    for name in ("white", "pial", "sphere", "sphere.reg"):
        points, faces, info = nb.freesurfer.read_geometry(
            path := tmp_path / f"surf/lh.{name}", read_metadata=True
        )
        nb.freesurfer.write_geometry(path, points, faces[1:], "stand-in", info)
    with pytest.raises(PreemacsError, match=r"lh\.white has Euler number 1"):
        import_hemisphere(tmp_path, "L", own.space)


def test_a_defect_stops_the_run_before_any_surface_is_placed(
    copy, variables, stand_in, monkeypatch, tmp_path
):
    ready = shutil.copytree(variables["STAND_IN_SURFACES"], tmp_path / "ready")
    points, faces, info = nb.freesurfer.read_geometry(ready / "lh.white", read_metadata=True)
    nb.freesurfer.write_geometry(ready / "lh.white", points, faces[1:], "stand-in", info)
    monkeypatch.setenv("STAND_IN_SURFACES", str(ready))
    with pytest.raises(PreemacsError, match=r"lh\.orig\.premesh has Euler number 1 .* --engine native"):
        PREEMACS.reconstruct(copy.out, engine="freesurfer")
    assert stand_in.read_text().splitlines()[-1].startswith("mris_fix_topology")


def test_later_commands_keep_the_engine_even_without_freesurfer(finished, preemacs, monkeypatch):
    monkeypatch.delenv("FREESURFER_HOME", raising=False)
    result = preemacs("surface", finished.out)
    assert result.returncode == 0 and not [line for line in result.stderr.splitlines() if line.endswith(" s")]
    assert read_json(finished.freesurfer_sidecar)["UsedT2w"]


def test_without_freesurfer_an_edit_removes_no_surface(finished, monkeypatch, tmp_path):
    monkeypatch.delenv("FREESURFER_HOME", raising=False)
    animal = OutputPaths.named(shutil.copytree(finished.out, tmp_path / "out"), "demo")
    mask = Volume.load(animal.path("mask"))
    mask.data[tuple(np.argwhere(mask.data)[0])] = 0
    mask.save(animal.path("mask"))
    with pytest.raises(InputError, match="FREESURFER_HOME is not set"):
        PREEMACS.reconstruct(animal.out)
    assert checksum(animal.path("thickness", "L")) == checksum(finished.path("thickness", "L"))


def test_a_longitudinal_run_is_refused(stand_in, preemacs, demo_scans, tmp_path):
    arguments = "--t1", demo_scans[0], "--subject", "a", "--session", "1", "--out", tmp_path / "out"
    result = preemacs("run", *arguments, "--longitudinal", "--engine", "freesurfer")
    assert result.returncode == 2 and "only the native engine" in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_dry_run_of_a_dataset_has_its_t2_steps(stand_in, dataset, preemacs, tmp_path):
    result = preemacs("bids", dataset, tmp_path / "out", "participant", "--engine", "freesurfer", "--dry-run")
    assert result.returncode == 0 and "--mmvol mri/T2.blanked.mgz T2" in result.stdout
    assert f"cd {shlex.quote(str(tmp_path / 'out/sourcedata/recon-all/sub-demo'))}" in result.stdout
    assert not (tmp_path / "out").exists() and not stand_in.read_text()


@pytest.mark.slow
def test_a_study_takes_the_engine_and_an_edit_redoes_only_what_follows(stand_in, dataset, preemacs, tmp_path):
    animal = OutputPaths.named(tmp_path / "out", "demo")
    assert preemacs("bids", dataset, animal.out, "participant", "--engine", "freesurfer").returncode == 0
    mask = Volume.load(animal.path("white_mask"))
    mask.data[tuple(np.argwhere(mask.data)[5000])] = 0
    mask.save(animal.path("white_mask"))
    stand_in.write_text("")
    assert preemacs("surface", animal.out).returncode == 0
    assert stand_in.read_text().startswith("mri_pretess mri/wm.edited.mgz")
    assert preemacs("group", animal.out).returncode == 0
    assert {row["engine"] for row in read_table(animal.out / "group/morph.tsv")} == {"freesurfer 7.4.1"}


@pytest.mark.slow
def test_going_back_to_the_native_engine_leaves_nothing_of_the_other(finished, demo, preemacs, tmp_path):
    animal = OutputPaths.named(shutil.copytree(finished.out, tmp_path / "out"), "demo")
    assert preemacs("surface", animal.out, "--engine", "native").returncode == 0
    assert {path.name for path in animal.anat.iterdir()} == {path.name for path in demo.anat.iterdir()}
    assert checksum(animal.path("registered", "L")) == checksum(demo.path("registered", "L"))
    assert "FreeSurfer engine" not in animal.report.read_text() + preemacs("surface", animal.out).stderr


def test_with_freesurfer_itself(copy, demo, preemacs, judge):
    """It takes hours."""
    try:
        checked_freesurfer()
    except InputError:
        pytest.skip("needs a licensed FreeSurfer, and none is present")
    assert "stand-in" not in os.environ["FREESURFER_HOME"]
    result = preemacs("surface", copy.out, "--engine", "freesurfer")
    assert result.returncode == 0, result.stderr
    scores = judge("validity", copy.anat)
    assert scores["white_hemispheres_not_spherical"] == scores["pial_hemispheres_not_spherical"] == 0
    assert scores["left_is_left"] and scores["faces_shared_and_outward"]
    assert 1.6 <= scores["thickness_median"] <= 2.3
    for side in "LR":
        for name in ("white", "pial"):
            ours, native = (read_mesh(animal.path(name, side)) for animal in (copy, demo))
            assert np.median(native.distance_to(ours.points)) < 0.4
        maps = [read_values(animal.path("thickness_41k", side)) for animal in (copy, demo)]
        assert np.corrcoef(maps)[0, 1] > 0.7
