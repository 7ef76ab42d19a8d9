"""The one image type: an array and its place in RAS millimetres."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Self

import nibabel as nb
import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from numpy.typing import DTypeLike

from PREEMACS.image import filters
from PREEMACS.image.distances import distance_to
from PREEMACS.image.limits import check_claim
from PREEMACS.image.sampling import mapped, spline_on_grid, trilinear, trilinear_on_grid
from PREEMACS.image.topology import main_part, without_cavities
from PREEMACS.system.files import atomic

FWHM_PER_SIGMA = 2.3548
# A finer image is first averaged in blocks, to this many along each new voxel, so that smoothing stays quick.
BINS_PER_VOXEL = 3


@dataclass(frozen=True)
class Volume:
    """An image of shape (x, y, z) or (x, y, z, channel), whose `affine` maps voxels to RAS mm."""

    data: np.ndarray
    affine: np.ndarray

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a file that the product wrote. Users' files go through `scans.read_scans`."""
        check_claim(path, image := nb.load(path))
        data = np.asanyarray(image.dataobj)
        return cls(np.ascontiguousarray(data, "f4" if data.dtype.kind == "f" else None), image.affine)

    @classmethod
    def box(cls, points_mm: np.ndarray, voxel_mm: float, margin_mm: float = 0) -> Self:
        """Return an empty axis-aligned grid, centred on the bounding box of the points."""
        low, high = points_mm.min(0), points_mm.max(0)
        shape = np.ceil((high - low + 2 * margin_mm) / voxel_mm).astype(int) + 1
        origin = (low + high - (shape - 1) * voxel_mm) / 2
        return cls(np.zeros(shape, "f4"), from_matvec(np.eye(3) * voxel_mm, origin))

    def save(self, path: Path, scale: float | None = None) -> None:
        """Write NIfTI. With a `scale`, readers multiply the stored values by it."""
        image = nb.Nifti1Image(self.data.astype("u1") if self.data.dtype == bool else self.data, self.affine)
        image.set_qform(self.affine, "scanner")
        image.set_sform(self.affine, "scanner")
        image.header.set_xyzt_units("mm")
        image.header.set_slope_inter(scale, None if scale is None else 0)
        with atomic(path) as partial:
            image.to_filename(partial)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[:3]

    @property
    def spacing_mm(self) -> np.ndarray:
        return voxel_sizes(self.affine)

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.affine)))

    @property
    def mask_mm3(self) -> float:
        """The volume of the nonzero voxels."""
        return np.count_nonzero(self.data) * self.voxel_mm3

    def like(self, data: np.ndarray) -> "Volume":
        return Volume(data, self.affine)

    def scattered(self, values: np.ndarray, where: np.ndarray, dtype: DTypeLike = "f4") -> "Volume":
        """Return an image on this grid with one of `values` in each voxel of `where`, and zero elsewhere."""
        data = np.zeros((*self.shape, *values.shape[1:]), dtype)
        data[where] = values
        return self.like(data)

    def moved(self, matrix: np.ndarray) -> "Volume":
        """Return the same voxels with their coordinates mapped by `matrix`, without interpolation."""
        return Volume(self.data, matrix @ self.affine)

    def points_mm(self, where: np.ndarray | None = None) -> np.ndarray:
        """Return the centres of the voxels in `where` as (n, 3), or of all voxels as (x, y, z, 3)."""
        if where is not None:
            return mapped(self.affine, np.argwhere(where))
        first = mapped(self.affine, np.moveaxis(np.indices((1, *self.shape[1:])), 0, -1))
        points = np.empty((*self.shape, 3))
        step = np.broadcast_to(self.affine[:3, 0], first.shape).copy()  # numpy is slow on rows of three
        for number, plane in enumerate(points):
            plane[:] = first + number * step
        return points

    def corners_mm(self) -> np.ndarray:
        return apply_affine(self.affine, list(product(*[(0, size - 1) for size in self.shape])))

    def covers(self, points_mm: np.ndarray, margin_mm: float = 0) -> np.ndarray:
        """Return whether each point (..., 3) lies at least `margin_mm` inside the outermost voxel centres."""
        voxels = mapped(np.linalg.inv(self.affine), points_mm)
        margins = margin_mm / self.spacing_mm
        return ((voxels >= margins) & (voxels <= np.array(self.shape) - 1 - margins)).all(-1)

    def sample(self, points_mm: np.ndarray) -> np.ndarray:
        """Interpolate the image trilinearly at points (..., 3). Beyond the grid, its edge repeats."""
        values = trilinear(self._channels, points_mm.reshape(-1, 3), np.linalg.inv(self.affine))
        return values.reshape(points_mm.shape[:-1] + self.data.shape[3:])

    def sample_nearest(self, points_mm: np.ndarray) -> np.ndarray:
        """Return the value of the voxel nearest to each point (..., 3), or 0 beyond the grid."""
        voxels = apply_affine(np.linalg.inv(self.affine), points_mm.reshape(-1, 3)).round().astype(int)
        is_inside = ((voxels >= 0) & (voxels < self.shape)).all(1)
        values = np.zeros((len(voxels), *self.data.shape[3:]), self.data.dtype)
        values[is_inside] = self.data[tuple(voxels[is_inside].T)]
        return values.reshape(points_mm.shape[:-1] + self.data.shape[3:])

    def sample_on(self, grid: "Volume") -> np.ndarray:
        """Return what `sample` gives at every voxel of `grid`."""
        values = trilinear_on_grid(
            self._channels, grid.shape, np.linalg.inv(self.affine) @ grid.affine, False
        )
        return values.reshape(*grid.shape, *self.data.shape[3:])

    @property
    def _channels(self) -> np.ndarray:
        # Channels of bytes stay bytes, since floats would take four times the memory.
        is_bytes = self.data.dtype == "u1" and self.data.ndim > 3
        return np.ascontiguousarray(self.data, None if is_bytes else "f4").reshape(*self.shape, -1)

    def resampled(self, grid: "Volume", order: int = 1) -> "Volume":
        """Resample this image onto `grid` without aliasing. It is zero outside its field of view."""
        shrink = np.linalg.norm((np.linalg.inv(self.affine) @ grid.affine)[:3, :3], axis=1)
        source = self._smoothed_for(grid, shrink) if order > 0 and shrink.max() > 1.2 else self
        to_source = np.linalg.inv(source.affine) @ grid.affine
        if np.allclose(to_source, on_lattice := from_matvec(np.eye(3), to_source[:3, 3].round()), 0, 1e-5):
            to_source, order = on_lattice, 1  # every order gives the voxels themselves, and this is quickest
        if order == 1:
            return grid.like(trilinear_on_grid(source._channels, grid.shape, to_source, True)[..., 0])
        seen = trilinear_on_grid(np.ones((*source.shape, 1), "f4"), grid.shape, to_source, True)[..., 0] > 0
        return grid.like(spline_on_grid(np.asarray(source.data, "f4"), grid.shape, to_source, order) * seen)

    def _smoothed_for(self, grid: "Volume", shrink: np.ndarray) -> "Volume":
        """Return the part that `grid` covers, without detail finer than `shrink` voxels on each axis."""
        part = self.around(grid.corners_mm(), margin_mm=3 * max(shrink * self.spacing_mm))
        bins = np.clip(shrink // BINS_PER_VOXEL, 1, np.maximum(np.array(part.shape) // 2, 1)).astype(int)
        data = np.asarray(part.data, "f4")
        for axis in np.flatnonzero(bins > 1):
            starts = np.arange(0, data.shape[axis], bins[axis])
            counts = np.diff(starts, append=data.shape[axis]).astype("f4")
            data = np.add.reduceat(data, starts, axis) / counts.reshape([-1] + [1] * (2 - axis))
        sigma = np.sqrt(np.maximum((shrink / bins) ** 2 - 1, 0)) / FWHM_PER_SIGMA
        affine = part.affine @ from_matvec(np.diag(bins), (bins - 1) / 2)
        return Volume(filters.gaussian(data, sigma), affine)

    def empty_grid(self, voxel_mm: float) -> "Volume":
        """Return an empty grid with the same axes and extent, and cubic voxels of another size."""
        step = voxel_mm / self.spacing_mm
        shape = np.ceil(np.array(self.shape) / step - 1e-3).astype(int)
        start = (np.array(self.shape) - 1 - (shape - 1) * step) / 2
        return Volume(np.zeros(shape, "f4"), self.affine @ from_matvec(np.diag(step), start))

    def cropped(self, where: np.ndarray, margin_mm: float) -> "Volume":
        margins = np.ceil(margin_mm / self.spacing_mm).astype(int)
        spans = (np.flatnonzero(np.any(where, others)) for others in ((1, 2), (0, 2), (0, 1)))
        box = [slice(max(s[0] - m, 0), s[-1] + 1 + m) for s, m in zip(spans, margins, strict=True)]
        shift = from_matvec(np.eye(3), [s.start for s in box])
        return Volume(np.ascontiguousarray(self.data[tuple(box)]), self.affine @ shift)

    def around(self, points_mm: np.ndarray, margin_mm: float) -> "Volume":
        """Return a view of the box that holds the points, with at least two voxels along each axis."""
        voxels, margins = apply_affine(np.linalg.inv(self.affine), points_mm), margin_mm / self.spacing_mm
        low = np.clip(np.floor(voxels.min(0) - margins), 0, np.array(self.shape) - 2).clip(0).astype(int)
        high = np.clip(np.ceil(voxels.max(0) + margins) + 1, low + 2, self.shape).astype(int)
        return Volume(self.data[tuple(map(slice, low, high))], self.affine @ from_matvec(np.eye(3), low))

    def padded(self, voxels: int = 1) -> "Volume":
        """Add a border of zeros, so that sampling beyond the grid gives zero."""
        widths = [(voxels, voxels)] * 3 + [(0, 0)] * (self.data.ndim - 3)
        return Volume(np.pad(self.data, widths), self.affine @ from_matvec(np.eye(3), [-voxels] * 3))

    def smoothed(self, sigma_mm: float) -> "Volume":
        return self.like(filters.gaussian(self.data, sigma_mm / self.spacing_mm, truncate=3))

    def local_mean(self, weights: np.ndarray, sigma_mm: float) -> np.ndarray:
        """Return the weighted Gaussian mean around each voxel, or the overall mean far from any weight."""
        floor = 1e-3 * weights.mean()
        overall = np.average(self.data, weights=weights)
        widths = 2 * np.round(sigma_mm / self.spacing_mm).astype(int) + 1  # three boxes are near a Gaussian
        total = filters.boxes(self.data * weights, widths, times=3) + floor * overall
        return (total / (filters.boxes(weights, widths, times=3) + floor)).astype("f4")

    def signed_distance_mm(self) -> np.ndarray:
        """Return each voxel's distance to the outline of this mask, negative inside."""
        inside = self.data > 0
        half_voxel = np.float32(self.spacing_mm.min() / 2)
        depth, height = (distance_to(region, self.spacing_mm) for region in (~inside, inside))
        return np.where(inside, half_voxel - depth, height - half_voxel)


def flanked(mask: np.ndarray, axis: int) -> np.ndarray:
    """Return a mask with its gaps along one axis filled."""
    before = np.logical_or.accumulate(mask, axis)
    return before & np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)


def largest_component(mask: np.ndarray) -> np.ndarray:
    """Return the largest face-connected part of a mask, with its cavities filled."""
    return without_cavities(main_part(mask > 0)) if mask.any() else mask
