"""Primatologist's model (Balbastre et al. 2017): Gaussian mixture, MRF, bias and noise, fitted by EM."""

from enum import Flag, auto

import numpy as np
from numba import prange
from scipy.special import softmax

from PREEMACS.anatomy.structures import Structure
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.kernels import kernel

ITERATIONS = 5  # the paper's maximum
MRF_BETA = 0.25  # the paper's optimum
BIAS_SIGMA_MM = 8.0
MIN_LOG_SD = 0.03  # keeps a class from collapsing on a noise-free template
OUTLIER_DENSITY = 0.002  # vessels and fat fit no class, and should not stretch one
TISSUE_PRIOR_FLOOR = 0.02  # an animal's folds may lie where no template brain had them
FOLDED = [Structure.CSF, Structure.CORTEX, Structure.WHITE]
FACE_NEIGHBOURS = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


class Term(Flag):
    """The parts of the tissue model that can be switched off, to measure what each adds."""

    MRF = auto()
    BIAS = auto()
    DENOISING = auto()
    ALL = MRF | BIAS | DENOISING


def fit_tissue_model(t1: Volume, mask: np.ndarray, priors: np.ndarray, terms: Term = Term.ALL) -> Volume:
    """Return posteriors (x, y, z, structure), given priors (n, structure) for the voxels in `mask`."""
    voxels = np.argwhere(mask) + 1
    rows = np.full(np.add(mask.shape, 2), -1, "i4")  # each voxel's row in the flat arrays
    rows[tuple(voxels.T)] = np.arange(len(voxels))
    measured = np.maximum(t1.data[mask] / np.median(t1.data[mask]), 0.1).astype("f4")
    priors = _loosened(priors)
    cliques = _clique_priors(priors, voxels, rows) ** (MRF_BETA if Term.MRF in terms else 0)
    log_priors = np.log(priors + np.float32(1e-12))
    values, weights = np.log(measured), priors**3  # start from where the atlas is sure
    for _ in range(ITERATIONS):
        means, variances = _class_statistics(values, weights)
        density = np.exp(-0.5 * (values[:, None] - means) ** 2 / variances) / np.sqrt(2 * np.pi * variances)
        evidence = np.log(density + np.float32(OUTLIER_DENSITY)) + log_priors
        support = np.log(softmax(evidence, axis=1) @ cliques.T)
        posteriors = softmax(evidence + _neighbour_sums(support, voxels, rows), axis=1)
        weights = posteriors * density / (density + np.float32(OUTLIER_DENSITY))
        signal = _denoised(measured, posteriors, voxels, rows) if Term.DENOISING in terms else measured
        values = np.log(signal)
        if Term.BIAS in terms:
            values -= _log_bias(t1, mask, values, weights, means, variances)
    return t1.scattered(posteriors, mask)


def _loosened(priors: np.ndarray) -> np.ndarray:
    priors = priors.astype("f4")
    priors[:, Structure.CSF] += np.maximum(1 - priors.sum(1), 0)  # beyond the template's brain
    priors[:, FOLDED] += TISSUE_PRIOR_FLOOR * priors[:, FOLDED].sum(1, keepdims=True)
    return priors / priors.sum(1, keepdims=True)


def _clique_priors(priors: np.ndarray, voxels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return how often the atlas puts each structure (row) beside each other one (column)."""
    labels = np.eye(len(Structure), dtype="f4")[priors.argmax(1)]
    counts = labels.T @ _neighbour_sums(labels, voxels, rows) + 1
    return counts / counts.sum(0)


def _class_statistics(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    totals = weights.sum(0, dtype="f8") + 1e-6
    means = values @ weights / totals
    variances = np.maximum(values**2 @ weights / totals - means**2, MIN_LOG_SD**2)
    return means.astype("f4"), variances.astype("f4")


def _log_bias(
    grid: Volume,
    mask: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> np.ndarray:
    """Estimate the log bias field as the smoothed, precision-weighted residual (Wells et al. 1996)."""
    precision, residual = np.zeros((2, *mask.shape), "f4")
    precision[mask] = weights @ (1 / variances) + 1e-6
    residual[mask] = values - weights @ (means / variances) / precision[mask]
    return grid.like(residual).local_mean(precision, BIAS_SIGMA_MM)[mask]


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
