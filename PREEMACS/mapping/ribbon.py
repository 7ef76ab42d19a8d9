"""Sampling a volume between the white and the pial surface."""

import numpy as np
from nibabel import Nifti1Image
from nibabel.affines import apply_affine
from nilearn.surface import InMemoryMesh, vol_to_surf

from PREEMACS.io.volume import Volume
from PREEMACS.mesh.resampler import MIN_KNOWN_SHARE

SAMPLES_PER_VOXEL, DEPTH_COUNTS = 2, (5, 9)
FRAMES_AT_ONCE = 16  # nilearn holds every sample of them


def sampled(volume: Volume, white_mm: np.ndarray, pial_mm: np.ndarray, are_labels: bool) -> np.ndarray:
    """Return the mean, or the commonest label, along each line from white to pial, as (vertex, frame).

    Voxels that are not finite are left out. Where those prevail, or outside the image, the result is NaN.
    """
    ends = apply_affine(np.linalg.inv(volume.affine), np.array([white_mm, pial_mm]))
    seen = (abs(ends.mean(0) - (np.array(volume.shape) - 1) / 2) <= np.array(volume.shape) / 2).all(1)
    values = np.full((len(seen), volume.data.shape[3]), np.nan, "f4")
    if seen.any():
        ends = ends[:, seen].clip(0, np.array(volume.shape) - 1)  # or nilearn would extrapolate
        for start in range(0, values.shape[1], FRAMES_AT_ONCE):
            frames = slice(start, start + FRAMES_AT_ONCE)
            values[seen, frames] = _of_known(volume.data[..., frames], ends, are_labels)
    return values


def _of_known(data: np.ndarray, ends: np.ndarray, are_labels: bool) -> np.ndarray:
    if (known := np.isfinite(data)).all():
        return _along_lines(data, ends, "nearest_most_frequent" if are_labels else "linear")
    total, share = (_along_lines(own, ends, "linear") for own in (np.where(known, data, 0), known))
    return np.where(share > MIN_KNOWN_SHARE, total / share.clip(MIN_KNOWN_SHARE), np.nan)


def _along_lines(data: np.ndarray, ends: np.ndarray, interpolation: str) -> np.ndarray:
    """`ends` has the voxel coordinates of each line's white end, and then those of its pial end."""
    typical_voxels = np.median(np.linalg.norm(ends[1] - ends[0], axis=1))
    count = int(np.clip(SAMPLES_PER_VOXEL * typical_voxels, *DEPTH_COUNTS)) | 1  # odd, so votes seldom tie
    white, pial = (InMemoryMesh(own, np.zeros((1, 3), int)) for own in ends)
    image, depths = Nifti1Image(np.asarray(data, "f4"), np.eye(4)), (np.arange(count) + 0.5) / count
    values = vol_to_surf(image, pial, interpolation=interpolation, inner_mesh=white, depth=depths)
    return values.reshape(len(ends[0]), -1)
