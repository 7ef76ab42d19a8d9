import ants
import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from PREEMACS import InputError
from PREEMACS.formats.ants_calls import to_ants
from PREEMACS.formats.freesurfer import SubjectFolder
from PREEMACS.formats.itk import read_affine, write_affine
from PREEMACS.formats.sidecars import stem
from PREEMACS.formats.workbench import write_cifti
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.dataset import animal_folders, check_format
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import atomic, write_json

OBLIQUE = from_matvec(Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix(), [2, -1, 3])


def test_ants_applies_our_transform_as_we_do(tmp_path, radii):
    write_affine(tmp_path / "a.txt", OBLIQUE)
    theirs = ants.apply_transforms(to_ants(radii), to_ants(radii), [str(tmp_path / "a.txt")]).numpy()
    near = radii.data < 8
    assert theirs[near] == pytest.approx(radii.sample(apply_affine(OBLIQUE, radii.points_mm(near))), abs=1e-3)
    assert np.allclose(read_affine(tmp_path / "a.txt"), OBLIQUE, atol=1e-6)


def test_a_volume_carries_equal_qform_and_sform(tmp_path, radii):
    radii.moved(OBLIQUE).save(tmp_path / "a.nii.gz")
    image = nb.load(tmp_path / "a.nii.gz")
    for form, code in (image.get_qform(coded=True), image.get_sform(coded=True)):
        assert code == 1
        assert np.allclose(form, OBLIQUE @ radii.affine, atol=1e-5)


def test_resampling_keeps_positions_and_leaves_unseen_voxels_empty(radii):
    wider = Volume.box(radii.corners_mm() * 1.5, 0.4).moved(OBLIQUE)
    found, true = radii.resampled(wider).data, np.linalg.norm(wider.points_mm(), axis=-1)
    assert found[(true > 3) & (true < 13)] == pytest.approx(true[(true > 3) & (true < 13)], abs=0.03)
    assert not found[true > 25].any()


def test_a_freesurfer_surface_overlays_its_volume(tmp_path, radii, ball):
    volume, mesh = radii.moved(OBLIQUE), ball(9, OBLIQUE[:3, 3])
    folder = SubjectFolder(tmp_path, volume)
    folder.write_volume("orig", volume)
    folder.write_surface("L", "white", mesh)
    image = nb.load(tmp_path / "mri/orig.mgz")
    points, _, geometry = nb.freesurfer.read_geometry(tmp_path / "surf/lh.white", read_metadata=True)
    assert Volume(image.get_fdata(), image.header.get_vox2ras_tkr()).sample(points) == pytest.approx(
        9, abs=0.02
    )
    assert geometry["cras"] == pytest.approx(image.header["Pxyz_c"], abs=1e-4)


def test_a_cifti_file_opens_when_one_side_has_no_cortex(tmp_path):
    cortex = {"L": np.zeros(5, bool), "R": np.arange(5) > 2}
    write_cifti(tmp_path / "a.dscalar.nii", "thickness", {"L": np.ones(5), "R": np.arange(5)}, cortex)
    image = nb.load(tmp_path / "a.dscalar.nii")
    assert image.header.get_axis(1).vertex.tolist() == image.get_fdata()[0].tolist() == [3, 4]


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(OSError), atomic(tmp_path / "a.txt") as partial:
        partial.write_text("ne")
        raise OSError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("ending", ["", ".nii", ".NII.GZ", ".hdr.gz", ".img", ".nrrd", ".mnc", ".HEAD"])
def test_a_stem_loses_only_the_extension_of_an_image(tmp_path, ending):
    assert stem(tmp_path / f"atlas_v1.2{ending}") == "atlas_v1.2"


def test_names_follow_bids(tmp_path):
    animal = OutputPaths.named(tmp_path, "sub-01", "2")
    assert animal == OutputPaths.named(tmp_path, "01", "ses-2")
    assert animal.path("pial", "L") == tmp_path / "sub-01/ses-2/anat/sub-01_ses-2_hemi-L_pial.surf.gii"


def test_a_label_may_hold_a_plus(tmp_path):
    animal = OutputPaths.called(tmp_path, "sub-a+b_ses-1+2")
    animal.anat.mkdir(parents=True)
    assert animal in animal_folders(tmp_path) and (animal.subject, animal.session) == ("a+b", "1+2")
    assert (
        animal.place(animal.key(animal.path("t1"))) == animal.anat / f"{animal.name}_desc-preproc_T1w.nii.gz"
    )


@pytest.mark.parametrize("subject", ["../x", "a_b", "", "sub-", "a b", "a\n"])
def test_an_id_cannot_lead_outside_the_output(tmp_path, subject):
    with pytest.raises(InputError, match="letters and digits"):
        OutputPaths.named(tmp_path, subject)


@pytest.mark.parametrize(
    ("content", "cause"), [({"Name": "raw"}, "did not write"), ({"OutputFormatVersion": 99}, "upgrade")]
)
def test_foreign_and_newer_folders_are_refused(tmp_path, content, cause):
    write_json(tmp_path / "dataset_description.json", content)
    with pytest.raises(InputError, match=cause):
        check_format(tmp_path)
