"""N4 bias correction (Tustison et al. 2010), with the defaults of ANTs.

On a grid, its B-spline fit can be done axis by axis, which is many times faster than ANTs's point by point.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline

from PREEMACS.io.volume import Volume

BINS, PADDED_BINS = 200, 512
FIELD_FWHM = 0.15  # of the log field's histogram
WIENER_NOISE = 0.01


def n4(image: Volume, mask: np.ndarray, spline_mm: float, iterations: Sequence[int]) -> np.ndarray:
    """Return the bias field on the image's grid. Knot spacing halves after each count of iterations."""
    logs, log_field, residual = np.log(image.data[mask], dtype="f8"), *np.zeros((2, *image.shape))
    for level, count in enumerate(iterations):
        bases = [
            _basis(size, mm, spline_mm, level) for size, mm in zip(image.shape, image.spacing_mm, strict=True)
        ]
        # The scattered data approximation of Lee et al. 1997.
        norms = reduce(np.multiply.outer, [(basis**2).sum(1) for basis in bases])[mask]
        support = _along_axes(mask.astype("f8"), [basis.T**2 for basis in bases]).clip(1e-300)
        for _ in range(count):
            corrected = logs - log_field[mask]
            residual[mask] = (corrected - _sharpened(corrected)) / norms
            lattice = _along_axes(residual, [basis.T**3 for basis in bases]) / support
            log_field += _along_axes(lattice, bases)
    return np.exp(log_field).astype("f4")


def _basis(size: int, voxel_mm: float, spline_mm: float, level: int) -> np.ndarray:
    """Return cubic B-splines (voxel, knot), over the axis padded to a whole number of coarsest spans."""
    spans = max(int(np.ceil((size - 1) * voxel_mm / spline_mm)), 1)
    length = round(spans * spline_mm / voxel_mm)
    places = (np.arange(size) + (length - size + 1) // 2) / length * spans * 2**level
    return BSpline.design_matrix(places, np.arange(-3.0, spans * 2**level + 4), 3).toarray()


def _along_axes(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values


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
