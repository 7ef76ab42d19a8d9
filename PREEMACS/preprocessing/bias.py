"""Smooth multiplicative bias fields. Each has a median of 1 in the brain."""

import numpy as np
from scipy import linalg, ndimage

from PREEMACS.image.topology import without_cavities
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.splines import Splines

VOXEL_MM = 1.0  # cortex and white matter must show as two levels
BLUR_SIGMA_MM = 0.55  # so that fine, coarse and noisy scans look alike
MARGIN_MM = 4.0  # the field is carried on this far around the brain
WHOLE_SHARE = 0.9  # this much of a voxel must be brain, and scanned, for it to count
DARK_SHARE, NEIGHBOURS_SIGMA_MM = 0.7, 3.0  # cortex is seldom darker than this share of its neighbours
SULCUS_MM = 4.0  # a dark gap up to this wide is inside the brain
KNOT_MM = 20.0
STIFFNESS_MM = 5.0  # a stiffer field misses a small coil's, and a softer one follows anatomy
DEPTH_SIGMA_MM = 2.0  # depth is read from the blurred mask, so it tells apart only the outer few mm
DEPTH_CLASSES = 6
STEPS = 20  # three times as many change the field by less than 1%
STEP_SHARE = 0.8  # each step is this share of a Newton step
BINS, KERNEL_BINS = 400, 4
# The histogram is blurred by this share of the log image's interquartile range, to suit any contrast.
KERNEL_SHARE = 0.07
MIN_SPREAD = 1e-3  # a floor for that range, in case the image is flat
# Levels under this share of a histogram's peak, as of vessels or a void, hardly pull on the field.
RARE_SHARE = 0.03
PRODUCT_SIGMA_MM = 5.0


def bias_field(scan: Volume, mask: Volume, cut_off: Volume | None = None) -> Volume:
    """Estimate the field that leaves the sharpest histograms, on a coarse grid around the brain.

    Voxels are compared only with those at a like depth, or the white core and the fluid at the rim
    would pass for bias. Unlike N4, the fit starts from the scan's own shading and runs until it
    settles, so a smooth field in the scan changes the corrected image very little. A first fit
    shows what in the mask is too dark to be brain, and a second leaves that out.

    `cut_off` is a mask of brain beyond the field of view, without which the cut would pass for the rim.
    """
    grid = mask.cropped(mask.data, margin_mm=0).padded(int(MARGIN_MM / mask.spacing_mm.min()))
    grid = grid.empty_grid(VOXEL_MM)
    small, brain = scan.resampled(grid), mask.resampled(grid).data > WHOLE_SHARE
    # Blended with the zeros beyond a slab or a stripped brain, an edge would look like a steep field.
    scanned = (scan.like(scan.data > 0).resampled(grid).data > WHOLE_SHARE) & (small.data > 0)
    beyond = cut_off.resampled(grid).data > 1 - WHOLE_SHARE if cut_off else np.zeros_like(brain)
    scanned &= ~beyond
    roughly_corrected = grid.like(small.data / _fitted_field(small, brain | beyond, scanned))
    brain = _without_dark_rim(roughly_corrected, brain | beyond, scanned)
    return grid.like(_fitted_field(small, brain, scanned))


def _fitted_field(image: Volume, brain: np.ndarray, scanned: np.ndarray) -> np.ndarray:
    inside = brain & scanned
    depth = _ranks(image.like(brain).smoothed(DEPTH_SIGMA_MM).data[inside], DEPTH_CLASSES)
    log_field = _Fit(Splines(image, KNOT_MM), inside, depth).sharpest(np.log(_blurred(image, inside)))
    near = log_field[ndimage.binary_dilation(inside, iterations=round(MARGIN_MM / VOXEL_MM))]
    log_field = log_field.clip(near.min(), near.max())  # a fit runs wild far from the brain
    return np.exp(log_field - np.median(log_field[inside])).astype("f4")


class _Fit:
    """Fits splines to the voxels `inside`, where each of their `classes` has a level of its own."""

    def __init__(self, splines: Splines, inside: np.ndarray, classes: np.ndarray) -> None:
        self.splines, self.inside = splines, inside
        _, self.classes, self.counts = np.unique(classes, return_inverse=True, return_counts=True)
        members = (self._as_image(self.classes == label) for label in range(len(self.counts)))
        self.products = np.array([self._centred_products(member) for member in members])
        self.penalty = STIFFNESS_MM**6 * splines.roughness()

    def sharpest(self, logs: np.ndarray) -> np.ndarray:
        """Return the log field that leaves the least entropy in the classes, starting from least squares."""
        coefficients = self._step(logs, np.ones(len(self.counts)), np.zeros(len(self.penalty)))
        for _ in range(STEPS):
            scores, information = _scores(logs - self.splines.image(coefficients)[self.inside], self.classes)
            mean = np.average(information, weights=self.counts)
            step = self._step(scores / mean, information / mean, coefficients)
            coefficients = coefficients + STEP_SHARE * step
        return self.splines.image(coefficients)

    def _step(self, pulls: np.ndarray, class_weights: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return the change of the coefficients that balances the voxels' pulls with the penalty."""
        centred = pulls - (np.bincount(self.classes, pulls) / self.counts)[self.classes]
        gradient = self.splines.sums(self._as_image(centred)) - self.penalty @ coefficients
        hessian = np.tensordot(class_weights, self.products, 1) + self.penalty
        hessian += 1e-9 * hessian.max() * np.eye(len(hessian))  # nothing else holds the overall level
        return linalg.cho_solve(linalg.cho_factor(hessian), gradient)

    def _centred_products(self, member: np.ndarray) -> np.ndarray:
        sums = self.splines.sums(member)
        return self.splines.products(member) - np.outer(sums, sums) / member.sum()

    def _as_image(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros(self.inside.shape)
        image[self.inside] = values
        return image


def _scores(logs: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how steeply its class's log histogram falls at each value, and each class's information."""
    low, median, high = np.percentile(logs, [25, 50, 75])
    width = KERNEL_SHARE * max(high - low, MIN_SPREAD) / KERNEL_BINS
    places = np.clip((logs - median) / width + BINS / 2, 0, BINS - 2)
    bins, above, size = places.astype(int) + BINS * classes, places % 1, BINS * (classes.max() + 1)
    counts = (np.bincount(bins, 1 - above, size) + np.bincount(bins + 1, above, size)).reshape(-1, BINS)
    density, rise = (ndimage.gaussian_filter1d(counts, KERNEL_BINS, order=order) for order in (0, 1))
    scores = -rise / (density + RARE_SHARE * density.max(1, keepdims=True)) / width
    # Two estimates of the same thing. The larger never overshoots, whether peaks are sharp or broad.
    estimates = [(counts * values).sum(1) for values in (scores**2, np.gradient(scores, width, axis=1))]
    information = np.max(estimates, axis=0) / counts.sum(1)
    return scores.flat[bins] * (1 - above) + scores.flat[bins + 1] * above, information


def _without_dark_rim(image: Volume, brain: np.ndarray, scanned: np.ndarray) -> np.ndarray:
    """Return the brain without the bone and fluid that a loose mask holds, which would pass for shade."""
    inside = brain & scanned
    blurred = image.scattered(_blurred(image, inside), inside)
    dark = inside & (blurred.data < DARK_SHARE * blurred.local_mean(inside, NEIGHBOURS_SIGMA_MM))
    closed = ndimage.binary_closing(brain & ~dark, iterations=round(SULCUS_MM / 2 / VOXEL_MM))
    return brain & without_cavities(closed)


def _blurred(image: Volume, inside: np.ndarray) -> np.ndarray:
    """Return each voxel `inside`, blurred only with the others so that a skull makes no difference."""
    total, weight = (image.like(data).smoothed(BLUR_SIGMA_MM).data for data in (image.data * inside, inside))
    return np.divide(total[inside], weight[inside], dtype="f8")


def _ranks(values: np.ndarray, count: int) -> np.ndarray:
    """Return which of `count` equally large classes each value is in."""
    return np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)


def product_field(t1: Volume, t2: Volume, mask: np.ndarray) -> np.ndarray:
    """Estimate the bias in sqrt(T1w x T2w), where grey-white contrast cancels (Rilling et al. 2012)."""
    product = np.sqrt(t1.data * t2.data)
    covered = mask & (product > 0)
    rough = t1.like(product).local_mean(covered, PRODUCT_SIGMA_MM)
    flattened = product / rough
    tissue = covered & (flattened > flattened[covered].mean() - 0.5 * flattened[covered].std())
    field = t1.like(product).local_mean(tissue, PRODUCT_SIGMA_MM)
    return field / np.median(field[mask])
