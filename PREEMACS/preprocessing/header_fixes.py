"""A user's corrections, as 4x4 matrices from the header's millimetres to true ones."""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.orientations import aff2axcodes, axcodes2ornt, io_orientation

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.scans.corrections import Corrections
from PREEMACS.scans.reading import Scan

# The animal lies on its belly facing into the bore, and the header assumes a human on their back.
SPHINX = from_matvec(np.array([[-1.0, 0, 0], [0, 0, 1], [0, 1, 0]]))  # as `mri_convert --sphinx`
MIRROR = np.diag([-1.0, 1, 1, 1])
COMMISSURE_DISTANCE_MM = (5.0, 25.0)  # about 13 in an adult
CROP_RADIUS_MM = 60.0  # holds a brain in any pose


def resizing(scan: Scan, voxel_size_mm: tuple[float, ...] | None) -> np.ndarray:
    """Return the matrix that gives a scan this voxel size, by scaling its own axes about the origin."""
    if not voxel_size_mm:
        return np.eye(4)
    axes = scan.volume.affine[:3, :3]
    return from_matvec(axes * (voxel_size_mm / scan.volume.spacing_mm) @ np.linalg.inv(axes))


def turning(scan: Scan, corrections: Corrections) -> np.ndarray:
    """Return the matrix of the quarter turns and the mirroring that the corrections ask for."""
    if not (code := corrections.orientation):
        return (MIRROR if corrections.flip_lr else np.eye(4)) @ (SPHINX if corrections.sphinx else np.eye(4))
    turn = _directions(axcodes2ornt(code)) @ _directions(io_orientation(scan.volume.affine)).T
    if (np.linalg.det(turn) < 0) != corrections.flip_lr:
        other = code.translate(str.maketrans("LR", "RL"))
        raise InputError(
            f"--orientation {code} {'keeps' if corrections.flip_lr else 'swaps'} the left and right of "
            f"{scan.path}: give {other}, or {'leave out' if corrections.flip_lr else 'add'} --flip-lr."
        )
    return from_matvec(turn)


def axis_code(affine: np.ndarray) -> str:
    return "".join(aff2axcodes(affine))


def around_commissures(scan: Scan, commissures: tuple[float, ...] | None) -> Volume:
    if not commissures:
        return scan.volume
    voxels = np.reshape(commissures, (2, 3))
    points = apply_affine(scan.volume.affine, voxels)
    is_apart = COMMISSURE_DISTANCE_MM[0] < np.linalg.norm(points[0] - points[1]) < COMMISSURE_DISTANCE_MM[1]
    if not (is_apart and ((voxels >= 0) & (voxels < scan.volume.shape)).all()):
        raise InputError(
            f"{voxels[0]} and {voxels[1]} are not the commissures of {scan.path}: "
            "give their voxel indices in that file, counted from 0."
        )
    return scan.volume.around(points.mean(0, keepdims=True), CROP_RADIUS_MM)


def _directions(orientation: np.ndarray) -> np.ndarray:
    """Return the RAS direction of each voxel axis, as the columns of a matrix."""
    return np.eye(3)[:, orientation[:, 0].astype(int)] * orientation[:, 1]
