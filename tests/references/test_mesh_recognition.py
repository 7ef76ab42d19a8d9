from pathlib import Path

import numpy as np
import pytest
from nilearn.datasets import load_fsaverage

from PREEMACS import InputError
from PREEMACS.formats.surface_files import VertexMaps
from PREEMACS.references.mesh_recognition import space_of
from PREEMACS.references.nmt_versions import mentions_nmt, names_older_nmt
from PREEMACS.references.space import NMT, TEMPLATE, YERKES_10K
from PREEMACS.references.standard_mesh import StandardMesh
from PREEMACS.references.store import ReferenceStore


def mesh_of(values, out, name="lh.a.gii", spaces_dir=None):
    return space_of(VertexMaps(Path(name), "L", values[:, None], [""]), ReferenceStore(out), spaces_dir)


@pytest.mark.parametrize(
    "name", ["a_in_NMT_v1.2", "NMT1.3_a", "a_space-NMTv13", "a_nmt-V1.3", "inNMT_v1", "NMT_1.2"]
)
def test_the_first_nmt_is_known_in_any_spelling(name):
    assert names_older_nmt(Path(f"{name}.nii"))


@pytest.mark.parametrize(
    "name",
    ["D99_v1.2_in_NMT_v2.1", "NMT_v1.2_to_NMT2", "a_NMT_1mm", "V1_NMT", "space-NMT31Sym", "NMT_V1_mask"],
)
def test_other_numbers_are_no_version(name):
    assert mentions_nmt(Path(f"{name}.nii")) and not names_older_nmt(Path(f"{name}.nii"))


@pytest.mark.parametrize(
    "name", ["lh.a.fsaverage5.gii", "a_fsa5_lh.mgh", "hemi-L_space-fsaverage_den-10k.gii"]
)
def test_a_human_mesh_is_known_by_any_word_of_the_name(tmp_path, name):
    with pytest.raises(InputError, match="human mesh, by its name"):
        mesh_of(np.arange(10242.0), tmp_path, name)


def test_human_fs_lr_is_known_by_its_medial_wall(tmp_path):
    with pytest.raises(InputError, match="medial wall"):
        mesh_of(1.0 * (np.arange(32492) < 29696), tmp_path)


def test_fsaverage_is_known_by_the_order_of_its_vertices(tmp_path, rng):
    human = load_fsaverage()["sphere"].parts["left"].coordinates[:, 1]
    with pytest.raises(InputError, match="order of its vertices"):
        mesh_of(np.r_[human, rng.permutation(np.tile(human, 3))][:40962], tmp_path, "lh_space-PREEMACS.gii")
    assert mesh_of(np.ones(40962), tmp_path) == TEMPLATE


@pytest.mark.parametrize("space", [YERKES_10K, NMT, TEMPLATE])
def test_a_macaques_mesh_of_that_size_passes(tmp_path, spaces_dir, rng, space):
    ReferenceStore(tmp_path).add_meshes([NMT, YERKES_10K], spaces_dir)
    values = StandardMesh(space, "L", tmp_path).sphere.points[:, 1]
    assert mesh_of(values + rng.normal(size=len(values)), tmp_path) == space
    assert mesh_of(rng.normal(size=10242), tmp_path) == YERKES_10K
    with pytest.raises(InputError, match="order of its vertices"):
        mesh_of(load_fsaverage()["sphere"].parts["left"].coordinates[:, 1], tmp_path)
