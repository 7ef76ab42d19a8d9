"""Sampling a volume between the white and the pial surface."""

import numpy as np
from nibabel import Nifti1Image
from nibabel.affines import apply_affine
from nilearn.surface import InMemoryMesh, vol_to_surf

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.resampler import MIN_KNOWN_SHARE

SAMPLES_PER_VOXEL, DEPTH_COUNTS = 2, (5, 9)
MIN_KEPT_SHARE = 0.02  # a line with less of its weight in the mask barely touches it
FRAMES_AT_ONCE = 16  # nilearn holds all their samples in memory


def sampled(
    volume: Volume,
    white_mm: np.ndarray,
    pial_mm: np.ndarray,
    are_labels: bool,
    masked: np.ndarray | None = None,
) -> np.ndarray:
    """Return the mean, or the commonest label, along each line from white to pial, as (vertex, frame).

    Voxels that are not finite are left out. Where those prevail, or outside the image, the result is NaN.
    The `masked` voxels are left out too. A coarse mask is ragged, so a line need only touch what it keeps.
    """
    ends = apply_affine(np.linalg.inv(volume.affine), np.array([white_mm, pial_mm]))
    seen = (abs(ends.mean(0) - (np.array(volume.shape) - 1) / 2) <= np.array(volume.shape) / 2).all(1)
    values = np.full((len(seen), volume.data.shape[3]), np.nan, "f4")
    if seen.any():
        ends = ends[:, seen].clip(0, np.array(volume.shape) - 1)  # or nilearn would extrapolate
        kept = np.ones(volume.shape, bool) if masked is None else ~masked
        kept_share = 1.0 if kept.all() else _along_lines(kept[..., None], ends, "linear")
        for start in range(0, values.shape[1], FRAMES_AT_ONCE):
            frames = slice(start, start + FRAMES_AT_ONCE)
            data = volume.data[..., frames]
            values[seen, frames] = (
                _along_lines(data, ends, "nearest_most_frequent")
                if are_labels
                else _mean_of_known(data, ends, kept[..., None], kept_share)
            )
    return values


def _mean_of_known(
    data: np.ndarray, ends: np.ndarray, kept: np.ndarray, kept_share: np.ndarray | float
) -> np.ndarray:
    known = (is_finite := np.isfinite(data)) & kept
    total = _along_lines(np.where(known, data, 0), ends, "linear")
    share = kept_share if is_finite.all() else _along_lines(known, ends, "linear")
    return np.where(
        share > np.maximum(MIN_KNOWN_SHARE * kept_share, MIN_KEPT_SHARE),
        total / np.maximum(share, MIN_KEPT_SHARE),
        np.nan,
    )


def _along_lines(data: np.ndarray, ends: np.ndarray, interpolation: str) -> np.ndarray:
    """Sample along lines. `ends` has the voxel coordinates of their white ends, then of their pial ends."""
    typical_voxels = np.median(np.linalg.norm(ends[1] - ends[0], axis=1))
    count = int(np.clip(SAMPLES_PER_VOXEL * typical_voxels, *DEPTH_COUNTS)) | 1  # odd, so votes seldom tie
    white, pial = (InMemoryMesh(own, np.zeros((1, 3), int)) for own in ends)
    image, depths = Nifti1Image(np.asarray(data, "f4"), np.eye(4)), (np.arange(count) + 0.5) / count
    values = vol_to_surf(image, pial, interpolation=interpolation, inner_mesh=white, depth=depths)
    return values.reshape(len(ends[0]), -1)
