"""The names of the spaces, and the shipped ways from our template to them."""

from pathlib import Path

import ants
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.sphere import signed_areas
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.file_names import entity, label_of
from PREEMACS.references.nmt_registration import is_symmetric_release
from PREEMACS.references.shipped_registrations import shipped, shipped_path
from PREEMACS.references.space import MEBRAINS, NMT, STANDARD, YERKES, YERKES_10K, named_spaces
from PREEMACS.references.store import ReferenceStore
from PREEMACS.system.files import checksum, read_json


def test_spaces_are_named_as_in_smriprep():
    given = ["yerkes19:den-32k", "anat", "Yerkes19:den-10k,NMT31Sym:res-2", "fsnative MEBRAINS", "Yerkes19"]
    assert named_spaces(given) == (YERKES, YERKES_10K, NMT, MEBRAINS)
    for wrong in ("fsLR", "Yerkes19:den-164k", "NMT31Sym:res-1"):
        with pytest.raises(InputError, match=f"no space called {wrong}: choose from Yerkes19, "):
            named_spaces(wrong)


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("lh.My Areas.label.gii", "MyAreas"),
        ("receptors.R.32k_fs_LR.func.gii", "receptors"),
        ("sub-1_ses-2_space-T1w_desc-zstat1.nii.gz", "zstat1"),
    ],
)
def test_a_label_leaves_out_whose_a_file_is_and_where(name, label):
    assert label_of(Path(name)) == label


def test_an_entity_keeps_its_spelling_and_the_first_of_several_keys_counts():
    assert entity(Path("sub-007_atlas-MyAreas_seg-17n_dseg.nii.gz"), "seg", "atlas") == "MyAreas"
    assert entity(Path("sub-007+tlrc.HEAD"), "sub") == "007"


def test_the_registrations_are_those_of_the_shipped_template(template):
    used = read_json(shipped_path().with_name("spaces_recipe.json"))["SHA256"]
    assert all(used[path.name] == checksum(path) for path in (template.t1_path, template.folding_path))


def test_the_warps_to_nmt_undo_each_other_and_ants_reads_them(template, tmp_path):
    points, warp = template.surface("white").points[::50], shipped().to_nmt
    assert np.linalg.norm(shipped().from_nmt(warp(points)) - points, axis=1).mean() < 0.05
    warp.save_for_itk(tmp_path / "warp.h5")
    transform, to_lps = ants.read_transform(str(tmp_path / "warp.h5")), np.array([-1, -1, 1])
    moved = np.array([transform.apply_to_point(point * to_lps) for point in points]) * to_lps
    assert moved == pytest.approx(warp(points), abs=0.01)


def test_only_the_symmetric_nmt_takes_the_shipped_warp(nmt_release):
    nmt = Volume.load(nmt_release / "NMT_v2.0_sym_05mm/NMT_v2.0_sym_05mm_SS.nii.gz")
    shifted, skewed = np.eye(4), np.eye(4)
    shifted[1, 3], skewed[1, 0] = 2, 0.02  # the second moves the sides apart by 1 mm at most
    assert is_symmetric_release(nmt)
    assert not any(is_symmetric_release(nmt.moved(matrix)) for matrix in (shifted, skewed))


@pytest.mark.parametrize(("space", "side"), list(zip(STANDARD, "LRRL", strict=True)))
def test_our_cortex_meets_each_published_one_without_a_fold(space, side, spaces_dir, template, tmp_path):
    ReferenceStore(tmp_path).add_meshes([space], spaces_dir)
    meeting = Correspondence.of_template(tmp_path, space, side)
    assert signed_areas(meeting.sphere).min() > 0
    ours = meeting.to_space.labels(read_values(template.lobes_path)) > 0
    assert np.mean(ours == meeting.standard.cortex) > 0.96


def test_the_sphere_and_the_warp_agree_on_where_nmts_vertices_are(
    spaces_dir, nmt_release, template, tmp_path
):
    ReferenceStore(tmp_path).add_meshes([NMT], spaces_dir)
    meeting = Correspondence.of_template(tmp_path, NMT, "L")
    ours = shipped().to_nmt(meeting.remeshed(template.midthickness("L")).points)
    theirs = read_mesh(nmt_release / "NMT_v2.0_sym_surfaces/lh.mid_surface.rsl.gii").points
    assert np.median(np.linalg.norm(ours - theirs, axis=1)[meeting.standard.cortex]) < 0.7
