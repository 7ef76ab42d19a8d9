import shutil
from concurrent.futures import ThreadPoolExecutor

import nibabel as nb
import numpy as np
import pytest

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_values, write_labels
from PREEMACS.freesurfer import template_subject
from PREEMACS.freesurfer.template_subject import provide_template_subject


def visible(folder):
    return sorted(path.name for path in folder.glob("[!.]*"))


def test_animals_that_finish_together_write_it_once(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(provide_template_subject, [tmp_path] * 2, [tmp_path] * 2))
    assert visible(tmp_path) == ["tpl-PREEMACS"]
    assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) < 14e6
    orig = nb.load(tmp_path / "tpl-PREEMACS/mri/orig.mgz")
    white, _ = nb.freesurfer.read_geometry(tmp_path / "tpl-PREEMACS/surf/lh.white")
    voxels = nb.affines.apply_affine(np.linalg.inv(orig.header.get_vox2ras_tkr()), white).round().astype(int)
    assert 70 < np.median(orig.get_fdata()[tuple(voxels.T)]) < 110  # between grey and white


def test_a_labs_template_takes_its_place_and_the_users_files_are_kept(tmp_path):
    own, subjects = Template(tmp_path / "sourcedata/template"), tmp_path / "subjects"
    provide_template_subject(tmp_path, subjects)
    own.folder.mkdir(parents=True)
    for path in Template().files:
        shutil.copyfile(path, own.folder / path.name)
    write_labels(own.lobes_path, lobes := read_values(own.lobes_path).clip(0, 1), ["wall", "cortex"], None)
    (subjects / "tpl-PREEMACS/label/lh.mine.label").write_text("mine")
    provide_template_subject(tmp_path, subjects)
    assert np.array_equal(nb.freesurfer.read_annot(subjects / "tpl-PREEMACS/label/lh.lobes.annot")[0], lobes)
    assert next(tmp_path.glob("set_aside/*/subjects/tpl-PREEMACS/label/lh.mine.label")).read_text() == "mine"


def test_a_failed_write_leaves_no_subject(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(template_subject.SubjectFolder, "write_label", full_disk)
    with pytest.raises(OSError, match="No space"):
        provide_template_subject(tmp_path, tmp_path)
    assert visible(tmp_path / "tpl-PREEMACS") == []


def test_a_cut_file_is_written_again_and_the_users_own_stay(tmp_path):
    provide_template_subject(tmp_path, tmp_path)
    whole = (path := tmp_path / "tpl-PREEMACS/surf/lh.white").read_bytes()
    path.write_bytes(whole[:999])
    (mine := path.with_name("lh.mine")).touch()
    provide_template_subject(tmp_path, tmp_path)
    assert path.read_bytes() == whole and mine.exists()
