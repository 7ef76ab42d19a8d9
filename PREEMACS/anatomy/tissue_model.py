"""Primatologist's model (Balbastre et al. 2017): Gaussian mixture, MRF, bias and noise, fitted by EM."""

import math
from enum import Flag, auto

import numpy as np
from nibabel.affines import apply_affine
from numba import prange
from scipy.sparse import csc_array

from PREEMACS.anatomy.structures import FLUID, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.kernels import kernel

ITERATIONS = 3  # with more, classes drift away from their anatomy
INTENSITY_WEIGHT = 0.5  # of a voxel's own evidence, since its neighbours bring much the same again
NUCLEUS_WEIGHT = 0.2  # of that, and of denoising: nuclei register better than folds, and some are thin
MRF_BETA = 0.04
LOCAL_SIGMA_MM = 1.5  # the thalamus, for one, is like white matter at its side and like cortex at the midline
OVERALL_MEAN_WEIGHT = 0.02  # a class that fills less of a neighbourhood has mostly its overall mean there
BIAS_SIGMA_MM = 8.0
MIN_LOG_SD = 0.03  # keeps a class from collapsing on a noise-free template
OUTLIER_DENSITY = 0.002  # vessels and fat fit no class, and should not stretch one
FLUID_OUTLIER_DENSITY = 0.03  # that class also holds dura and bone, or the bath of a fixed brain
EDGE_MM = 2.0  # of the mask, within which those lie
EDGE_WEIGHT = 0.02  # so that the edge gives the level of fluid only to a brain with none further in
TISSUE_PRIOR_FLOOR = 0.02  # an animal's folds may lie where no template brain had them
FOLDED = [Structure.CSF, Structure.CORTEX, Structure.WHITE]
SOLID = [structure for structure in Structure if structure not in FLUID]
NUCLEI = [structure for structure in (*UNDER_WHITE_SURFACE, *LIMBIC) if structure in SOLID]
FACE_NEIGHBOURS = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


class Term(Flag):
    """The parts of the tissue model that can be switched off, to measure what each adds."""

    MRF = auto()
    BIAS = auto()
    DENOISING = auto()
    ALL = MRF | BIAS | DENOISING


def fit_tissue_model(scan: Volume, mask: np.ndarray, priors: np.ndarray, terms: Term = Term.ALL) -> Volume:
    """Return posteriors (x, y, z, structure), given priors (n, structure) for the voxels in `mask`.

    The scan may have any contrast. Where it shows no difference between structures, their priors stand.
    """
    voxels = np.argwhere(mask) + 1
    rows = np.full(np.add(mask.shape, 2), -1, "i4")  # each voxel's row in the flat arrays
    rows[tuple(voxels.T)] = np.arange(len(voxels))
    measured = np.maximum(scan.data[mask] / np.median(scan.data[mask]), 0.1).astype("f4")
    priors, cells = loosened(priors), _Cells(scan, mask)
    cliques = _clique_priors(priors, voxels, rows) ** MRF_BETA
    expected_support = np.log(priors @ cliques.T)
    outliers = np.where(np.isin(list(Structure), FLUID), FLUID_OUTLIER_DENSITY, OUTLIER_DENSITY).astype("f4")
    near_nucleus = np.minimum(2 * priors[:, NUCLEI].sum(1, keepdims=True), 1)
    trust = 1 - (1 - NUCLEUS_WEIGHT) * near_nucleus
    inner = np.where(scan.like(mask).signed_distance_mm()[mask] < -EDGE_MM, 1, EDGE_WEIGHT).astype("f4")
    values, weights = np.log(measured), priors**3  # start from where the atlas is sure
    for remaining in reversed(range(ITERATIONS)):
        means = _class_means(values, weights)
        fluid = weights[:, FLUID].sum(1) * inner
        means[list(FLUID)] = _pure_mean(values, fluid, means[Structure.CORTEX])
        squares = (values[:, None] - cells.local_means(values, weights, means)) ** 2
        variance = _shared_variance(squares, weights)
        density = _gaussian(squares, variance)
        likelihood = density + outliers
        # Near the mask's edge the local mean is that of dura and bone, which in a T2w are unlike fluid.
        as_fluid = _gaussian((values - means[Structure.CSF]) ** 2, variance)
        likelihood[:, Structure.CSF] = np.maximum(likelihood[:, Structure.CSF], as_fluid)
        posteriors = _normalized(priors * likelihood ** (INTENSITY_WEIGHT * trust))
        if Term.MRF in terms:
            # Neighbours pass on only what the scan adds to the atlas. The rest would favour large classes.
            support = np.log(posteriors @ cliques.T) - expected_support
            posteriors = _normalized(posteriors * np.exp(_neighbour_sums(support, voxels, rows)))
        if remaining:
            weights = posteriors * density / likelihood
            values = np.log(measured)
            if Term.DENOISING in terms:
                values += trust[:, 0] * (np.log(_denoised(measured, posteriors, voxels, rows)) - values)
            if Term.BIAS in terms:
                values -= _log_bias(scan, mask, values, weights, means)
    return scan.scattered(posteriors, mask)


class _Cells:
    """A coarse grid over the voxels of a mask, on which each class's intensity is mapped."""

    def __init__(self, scan: Volume, mask: np.ndarray) -> None:
        self.grid, self.points_mm = scan.empty_grid(LOCAL_SIGMA_MM), scan.points_mm(mask)
        nearest = np.round(apply_affine(np.linalg.inv(self.grid.affine), self.points_mm)).astype(int)
        cells = np.ravel_multi_index(tuple(nearest.T), self.grid.shape, mode="clip")
        shares = np.full(len(cells), scan.voxel_mm3 / self.grid.voxel_mm3, "f4")
        self.averaging = csc_array(
            (shares, cells, np.arange(len(cells) + 1)), shape=(self.grid.data.size, len(cells))
        )

    def local_means(self, values: np.ndarray, weights: np.ndarray, overall: np.ndarray) -> np.ndarray:
        """Return each class's mean around each voxel, as (n, structure). It is `overall` far from it."""
        sums, amounts = (
            self.grid.like((self.averaging @ one).reshape(*self.grid.shape, -1)).smoothed(LOCAL_SIGMA_MM).data
            for one in (weights * values[:, None], weights)
        )
        means = (sums + OVERALL_MEAN_WEIGHT * overall) / (amounts + OVERALL_MEAN_WEIGHT)
        return self.grid.like(means).sample(self.points_mm)


def _gaussian(squares: np.ndarray, variance: float) -> np.ndarray:
    return np.exp(np.maximum(squares / (-2 * variance), -30)) / math.sqrt(2 * math.pi * variance)


def _normalized(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(1, keepdims=True)


def loosened(priors: np.ndarray) -> np.ndarray:
    """Return priors (n, structure) that sum to 1, and that allow folds where the template has none."""
    priors = priors.astype("f4")
    priors[:, Structure.CSF] += np.maximum(1 - priors.sum(1), 0)  # beyond the template's brain
    priors[:, FOLDED] += TISSUE_PRIOR_FLOOR * priors[:, FOLDED].sum(1, keepdims=True)
    return _normalized(priors)


def _clique_priors(priors: np.ndarray, voxels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return how often the atlas puts each structure (row) beside each other one (column)."""
    labels = np.eye(len(Structure), dtype="f4")[priors.argmax(1)]
    counts = labels.T @ _neighbour_sums(labels, voxels, rows) + 1
    return counts / counts.sum(0)


def _class_means(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (values @ weights / (weights.sum(0, dtype="f8") + 1e-6)).astype("f4")


def _pure_mean(values: np.ndarray, weights: np.ndarray, tissue_mean: float) -> np.ndarray:
    """Return the mean of the fluid that is less like tissue than its average, since sulci hold both."""
    mean = _class_means(values, weights)
    return _class_means(values, weights * ((values - mean) * (mean - tissue_mean) >= 0))


def _shared_variance(squares: np.ndarray, weights: np.ndarray) -> float:
    """Return one variance for all classes, so that a border lies midway between two at any noise.

    With one each, the broader class takes the voxels that both share.
    """
    sums, totals = (one.sum(0, dtype="f8")[SOLID].sum() for one in (squares * weights, weights))
    return max(float(sums / (totals + 1e-6)), MIN_LOG_SD**2)


def _log_bias(
    grid: Volume, mask: np.ndarray, values: np.ndarray, weights: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Estimate the log bias field as the smoothed residual of the solid tissues (Wells et al. 1996)."""
    solid = weights[:, SOLID]
    amounts = solid.sum(1) + 1e-6
    residual = grid.scattered(values - solid @ means[SOLID] / amounts, mask)
    return residual.local_mean(grid.scattered(amounts, mask).data, BIAS_SIGMA_MM)[mask]


@kernel(parallel=True)
def _neighbour_sums(values: np.ndarray, voxels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(values)
    for n in prange(len(voxels)):
        for step in FACE_NEIGHBOURS:
            row = rows[voxels[n, 0] + step[0], voxels[n, 1] + step[1], voxels[n, 2] + step[2]]
            if row >= 0:
                for structure in range(values.shape[1]):
                    sums[n, structure] += values[row, structure]
    return sums


@kernel(parallel=True)
def _denoised(
    measured: np.ndarray, posteriors: np.ndarray, voxels: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Smooth each voxel with a 1-2-1 kernel over neighbours of its own class (equation 12)."""
    result = np.empty_like(measured)
    for n in prange(len(voxels)):
        expected, covered = 0.0, 0.0
        for structure in range(posteriors.shape[1]):
            if posteriors[n, structure] < 0.02:
                continue
            total, weight = 0.0, 0.0
            for a in range(-1, 2):
                for b in range(-1, 2):
                    for c in range(-1, 2):
                        row = rows[voxels[n, 0] + a, voxels[n, 1] + b, voxels[n, 2] + c]
                        if row >= 0:
                            share = posteriors[row, structure] * (2 - abs(a)) * (2 - abs(b)) * (2 - abs(c))
                            total += share * measured[row]
                            weight += share
            expected += posteriors[n, structure] * total / weight
            covered += posteriors[n, structure]
        result[n] = expected / covered
    return result
