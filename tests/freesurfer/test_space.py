import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.freesurfer.space import FakedSpace
from PREEMACS.image.volume import Volume
from PREEMACS.surface.cortex import Hemisphere


def test_a_real_scan_is_declared_as_1_mm_and_comes_back_unchanged(data, tmp_path):
    scan = Volume.load(data / "eval/mebrains/T1w_brain.nii.gz")
    tilt = from_matvec(nb.eulerangles.euler2mat(0.2, -0.1, 0.3), [5, -40, 12])
    scan = scan.like((scan.data * (255 / scan.data.max())).clip(0).round()[1:, :, 2:]).moved(tilt)
    space = FakedSpace.around(scan)
    space.write_volume(path := tmp_path / "orig.mgz", scan.data)
    image = nb.load(path)
    assert (image.shape, image.get_data_dtype()) == ((256, 256, 256), "u1")
    assert nb.aff2axcodes(image.affine) == tuple("LIA") and image.header.get_zooms() == (1, 1, 1)
    assert np.array_equal(image.affine, image.header.get_vox2ras_tkr())
    assert image.get_fdata().sum() == scan.data.sum(dtype="f8")
    assert np.array_equal(space.read_volume(path), scan.data)
    voxels = np.argwhere(image.get_fdata() > 100)[::999]
    in_native = apply_affine(space.to_native @ image.affine, voxels)
    assert scan.sample(in_native) == pytest.approx(image.get_fdata()[tuple(voxels.T)], abs=0.01)
    assert space.mm_per_unit == pytest.approx(0.4)


def test_a_brain_too_large_for_the_cube_is_refused():
    with pytest.raises(InputError, match="spans 300 voxels"):
        FakedSpace.around(Volume(np.zeros((9, 300, 9)), np.eye(4)))


def test_a_real_subject_at_two_and_a_half_times_comes_back_to_true_size(data):
    """Its surfaces and volumes have different origins, so position is tested on the real animal instead."""
    subject, truth = data / "formats/freesurfer-subject-x2.5", data / "eval/mebrains"
    to_native = np.diag([0.4, 0.4, 0.4, 1])
    space = FakedSpace(Volume.load(subject / "mri/brain.mgz").moved(to_native), to_native)
    cortex = read_values(truth / "lh.cortex.shape.gii") > 0
    ours = Hemisphere(
        *(space.read_surface(subject / f"surf/lh.{name}") for name in ("white", "pial")), cortex
    )
    theirs = Hemisphere(*(read_mesh(truth / f"lh.{name}.surf.gii") for name in ("white", "pial")), cortex)
    assert np.ptp(ours.pial.points, axis=0) == pytest.approx(np.ptp(theirs.pial.points, axis=0), rel=0.01)
    # The published surfaces are smoothed copies of these, about another origin.
    shifts = ours.white.points - theirs.white.points
    assert np.median(np.linalg.norm(shifts - shifts.mean(0), axis=1)) < 0.1
    smoothed = ours.white.at(ours.white.smooth(ours.white.points, 3))
    assert smoothed.face_areas.sum() == pytest.approx(theirs.white.face_areas.sum(), rel=0.01)
    assert ours.thickness_mm.mean() == pytest.approx(theirs.thickness_mm.mean(), rel=0.01)
    stored_mm = space.read_lengths(subject / "surf/lh.thickness")
    assert np.median(np.abs(stored_mm - theirs.thickness_mm)[cortex]) < 0.1
