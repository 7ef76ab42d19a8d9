"""N4 bias correction (Tustison et al. 2010), with the defaults of ANTs, for the training brains.

On a grid, its B-spline fit can be done axis by axis, which is many times faster than ANTs's point by point.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline

from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.splines import along_axes

BINS, PADDED_BINS = 200, 512
FIELD_FWHM = 0.15  # of the log field's histogram
WIENER_NOISE = 0.01
N4_VOXEL_MM = 2.0  # the field is smooth, and finer voxels only cost time
N4_SPLINE_MM = 100.0
N4_ITERATIONS = [30, 30, 25, 15]
STRONG_RATIO = 1.5  # N4 finds less than this in an ordinary scan, and only half of a surface coil's field
SETTLED_RATIO = 1.25
MAX_ROUNDS = 4


def n4_field(scan: Volume, mask: Volume) -> Volume:
    """Estimate the bias field with N4, on a coarse grid around the brain."""
    grid = mask.cropped(mask.data, margin_mm=1).empty_grid(N4_VOXEL_MM)
    small = scan.resampled(grid)
    inside = (mask.resampled(grid).data > 0.9) & (small.data > 0)
    field = _n4(small, inside)
    if _ratio(field[inside]) > STRONG_RATIO:
        field = _log_linear_field(small.data, inside)
        for _ in range(MAX_ROUNDS):
            step = _n4(grid.like(small.data / field), inside)
            field *= step
            if _ratio(step[inside]) < SETTLED_RATIO:
                break
    return grid.like(field / np.median(field[inside]))


def _n4(image: Volume, inside: np.ndarray) -> np.ndarray:
    low, high = np.percentile(image.data[inside], [2, 99.8])
    usual = inside & (image.data > low) & (image.data < high)
    return _clipped_to_brain(n4(image, usual, N4_SPLINE_MM, N4_ITERATIONS), inside)


def _log_linear_field(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Fit a bias field whose logarithm is linear. A curved one would also take out anatomy."""
    terms = np.stack([*np.indices(image.shape), np.ones(image.shape)], -1)
    weights = np.linalg.lstsq(terms[inside], np.log(image[inside]), rcond=None)[0]
    field = _clipped_to_brain(np.exp(terms @ weights), inside)
    return (field / np.median(field[inside])).astype("f4")


def _clipped_to_brain(field: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Clip a field to its range inside the brain, since a fit runs wild outside it."""
    return np.clip(field, field[inside].min(), field[inside].max())


def _ratio(field: np.ndarray) -> float:
    low, high = np.percentile(field, [2, 98])
    return float(high / low)


def n4(image: Volume, mask: np.ndarray, spline_mm: float, iterations: Sequence[int]) -> np.ndarray:
    """Return the bias field on the image's grid. Knot spacing halves after each count of iterations."""
    logs, log_field, residual = np.log(image.data[mask], dtype="f8"), *np.zeros((2, *image.shape))
    for level, count in enumerate(iterations):
        bases = [
            _basis(size, mm, spline_mm, level) for size, mm in zip(image.shape, image.spacing_mm, strict=True)
        ]
        # The scattered data approximation of Lee et al. 1997.
        norms = reduce(np.multiply.outer, [(basis**2).sum(1) for basis in bases])[mask]
        support = along_axes(mask.astype("f8"), [basis.T**2 for basis in bases]).clip(1e-300)
        for _ in range(count):
            corrected = logs - log_field[mask]
            residual[mask] = (corrected - _sharpened(corrected)) / norms
            lattice = along_axes(residual, [basis.T**3 for basis in bases]) / support
            log_field += along_axes(lattice, bases)
    return np.exp(log_field).astype("f4")


def _basis(size: int, voxel_mm: float, spline_mm: float, level: int) -> np.ndarray:
    """Return cubic B-splines (voxel, knot), over the axis padded to a whole number of coarsest spans."""
    spans = max(int(np.ceil((size - 1) * voxel_mm / spline_mm)), 1)
    length = round(spans * spline_mm / voxel_mm)
    places = (np.arange(size) + (length - size + 1) // 2) / length * spans * 2**level
    return BSpline.design_matrix(places, np.arange(-3.0, spans * 2**level + 4), 3).toarray()


def _sharpened(values: np.ndarray) -> np.ndarray:
    """Return each value's expectation once the field's blur is taken out of their histogram."""
    width = np.ptp(values) / (BINS - 1)
    if width == 0:
        return values
    places = (values - values.min()) / width + (PADDED_BINS - BINS) // 2
    bins, above = places.astype(int), places % 1
    histogram = np.bincount(bins, 1 - above, PADDED_BINS) + np.bincount(bins + 1, above, PADDED_BINS)
    fwhm, offsets = FIELD_FWHM / width, fft.fftfreq(PADDED_BINS, 1 / PADDED_BINS)
    blur = fft.rfft(2 * np.sqrt(np.log(2) / np.pi) / fwhm * 0.5 ** (2 * offsets / fwhm) ** 2).real
    sharp = fft.irfft(fft.rfft(histogram) * blur / (blur**2 + WIENER_NOISE)).clip(0)
    moment, mass = fft.irfft(fft.rfft([sharp * np.arange(PADDED_BINS), sharp]) * blur)
    expected = moment / np.where(mass == 0, np.inf, mass)
    return values + width * (expected[bins] * (1 - above) + expected[bins + 1] * above - places)
