"""Primatologist's model (Balbastre et al. 2017): Gaussian mixture, MRF, bias and noise, fitted by EM."""

import math
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from PREEMACS.anatomy.neighbours import Neighbours
from PREEMACS.anatomy.structures import FLUID, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume
from PREEMACS.system.rows import by_rows, row_sums
from PREEMACS.system.threads import in_parts, in_threads

ITERATIONS = 3  # with more, classes drift away from their anatomy
# A voxel's own evidence counts this much, since its neighbours bring much the same again.
INTENSITY_WEIGHT = 0.5
# Intensity and denoising count only this much in nuclei, which register better than folds and may be thin.
NUCLEUS_WEIGHT = 0.2
MRF_BETA = 0.04
LOCAL_SIGMA_MM = 1.5  # the thalamus, for one, is like white matter at its side and like cortex at the midline
OVERALL_MEAN_WEIGHT = 0.02  # a class that fills less of a neighbourhood has mostly its overall mean there
BIAS_SIGMA_MM = 8.0
MIN_LOG_SD = 0.03  # keeps a class from collapsing on a noise-free template
OUTLIER_DENSITY = 0.002  # vessels and fat fit no class, and should not stretch one
FLUID_OUTLIER_DENSITY = 0.03  # that class also holds dura and bone, or the bath of a fixed brain
EDGE_MM = 2.0  # dura, bone and bath lie within this distance of the mask's edge
EDGE_WEIGHT = 0.02  # so that the edge gives the level of fluid only to a brain with none further in
TISSUE_PRIOR_FLOOR = 0.02  # an animal's folds may lie where no template brain had them
PART_VOXELS = 10_000  # single precision is enough to sum this many
FOLDED = [Structure.CSF, Structure.CORTEX, Structure.WHITE]
SOLID = [structure for structure in Structure if structure not in FLUID]
NUCLEI = [structure for structure in (*UNDER_WHITE_SURFACE, *LIMBIC) if structure in SOLID]
OUTLIERS = np.where(np.isin(list(Structure), FLUID), FLUID_OUTLIER_DENSITY, OUTLIER_DENSITY).astype("f4")


def fit_tissue_model(scan: Volume, mask: np.ndarray, priors: np.ndarray) -> Volume:
    """Return posteriors (x, y, z, structure), given priors (n, structure) for the voxels in `mask`.

    The scan may have any contrast. Where it shows no difference between structures, their priors stand.
    """
    measured = np.maximum(scan.data[mask] / np.median(scan.data[mask]), 0.1).astype("f4")
    priors, cells, neighbours = by_rows(loosened, priors), _Cells(scan, mask), Neighbours(mask)
    cliques = _clique_priors(priors, neighbours) ** MRF_BETA
    trust = 1 - (1 - NUCLEUS_WEIGHT) * np.minimum(2 * row_sums(priors, list(NUCLEI)), 1)
    inner = np.where(scan.like(mask).signed_distance_mm()[mask] < -EDGE_MM, 1, EDGE_WEIGHT).astype("f4")
    values, weights = np.log(measured), priors * priors * priors  # start from where the atlas is sure
    for remaining in reversed(range(ITERATIONS)):
        means = _class_means(values, weights)
        means[list(FLUID)] = _pure_mean(
            values, row_sums(weights, list(FLUID)) * inner, means[Structure.CORTEX]
        )
        squares = cells.squared_residuals(values, weights, means)
        variance = _shared_variance(squares, weights)
        # Near the mask's edge the local mean is that of dura and bone, which in a T2w are unlike fluid.
        as_fluid = _gaussian((values - means[Structure.CSF]) ** 2, variance)
        density = by_rows(partial(_gaussian, variance=variance), squares)
        del squares, weights  # these arrays would set the stage's peak memory
        posteriors = by_rows(_own_posteriors, priors, density, as_fluid, trust)
        # Neighbours pass on only what the scan adds to the atlas. The rest would favour large classes.
        support = by_rows(
            lambda own, usual: np.log((own @ cliques.T) / (usual @ cliques.T)), posteriors, priors
        )
        posteriors = by_rows(
            lambda own, sums: _normalized(own * np.exp(sums)), posteriors, neighbours.sums(support)
        )
        del support
        if remaining:
            weights, values = by_rows(_without_outliers, posteriors, density, as_fluid), np.log(measured)
            values += trust * (np.log(neighbours.denoised(measured, posteriors)) - values)
            values -= _log_bias(scan, mask, values, weights, means)
    return scan.scattered(posteriors, mask)


def _likelihood(density: np.ndarray, as_fluid: np.ndarray) -> np.ndarray:
    likelihood = density + OUTLIERS
    likelihood[:, Structure.CSF] = np.maximum(likelihood[:, Structure.CSF], as_fluid)
    return likelihood


def _own_posteriors(
    priors: np.ndarray, density: np.ndarray, as_fluid: np.ndarray, trust: np.ndarray
) -> np.ndarray:
    evidence = np.log(_likelihood(density, as_fluid)) * (INTENSITY_WEIGHT * trust[:, None])
    return _normalized(priors * np.exp(evidence))


def _without_outliers(posteriors: np.ndarray, density: np.ndarray, as_fluid: np.ndarray) -> np.ndarray:
    return posteriors * density / _likelihood(density, as_fluid)


class _Cells:
    """A coarse grid over the voxels of a mask, on which each class's intensity is mapped."""

    def __init__(self, scan: Volume, mask: np.ndarray) -> None:
        self.grid, self.points_mm = scan.empty_grid(LOCAL_SIGMA_MM), scan.points_mm(mask)
        nearest = np.round(mapped(np.linalg.inv(self.grid.affine), self.points_mm)).astype(int)
        cells = np.ravel_multi_index(tuple(nearest.T), self.grid.shape, mode="clip")
        shares = np.full(len(cells), scan.voxel_mm3 / self.grid.voxel_mm3, "f4")
        self.averaging = csc_array(
            (shares, cells, np.arange(len(cells) + 1)), shape=(self.grid.data.size, len(cells))
        )

    def squared_residuals(self, values: np.ndarray, weights: np.ndarray, overall: np.ndarray) -> np.ndarray:
        """Compare each voxel with each class's mean around it, which is `overall` far from that class."""

        def around(averaging: csc_array) -> np.ndarray:
            return (
                self.grid.like((averaging @ weights).reshape(*self.grid.shape, -1))
                .smoothed(LOCAL_SIGMA_MM)
                .data
            )

        valued = self.averaging.copy()
        valued.data *= values
        sums, amounts = in_threads(around, (valued, self.averaging))
        means = self.grid.like((sums + OVERALL_MEAN_WEIGHT * overall) / (amounts + OVERALL_MEAN_WEIGHT))
        return by_rows(lambda own, points: (own[:, None] - means.sample(points)) ** 2, values, self.points_mm)


def _gaussian(squares: np.ndarray, variance: float) -> np.ndarray:
    return np.exp(np.maximum(squares / (-2 * variance), -30)) / math.sqrt(2 * math.pi * variance)


def _normalized(weights: np.ndarray) -> np.ndarray:
    return weights / row_sums(weights)[:, None]


def loosened(priors: np.ndarray) -> np.ndarray:
    """Return priors (n, structure) that sum to 1, and that allow folds where the template has none."""
    priors = priors.astype("f4")
    priors[:, Structure.CSF] += np.maximum(1 - row_sums(priors), 0)  # beyond the template's brain
    priors[:, FOLDED] += TISSUE_PRIOR_FLOOR * row_sums(priors, list(FOLDED))[:, None]
    return _normalized(priors)


def _clique_priors(priors: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """Return how often the atlas puts each structure (row) beside each other one (column)."""
    labels = np.eye(len(Structure), dtype="f4")[priors.argmax(1)]
    counts = labels.T @ neighbours.sums(labels) + 1
    return counts / counts.sum(0)


def _class_means(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    def sums(own: slice) -> np.ndarray:
        return np.stack([values[own], np.ones_like(values[own])]) @ weights[own]

    totals, amounts = np.sum(in_parts(sums, len(values), PART_VOXELS), 0, "f8")
    return (totals / (amounts + 1e-6)).astype("f4")


def _pure_mean(values: np.ndarray, weights: np.ndarray, tissue_mean: float) -> np.ndarray:
    """Return the mean of the fluid that is less like tissue than its average, since sulci hold both."""
    mean = _class_means(values, weights)
    return _class_means(values, weights * ((values - mean) * (mean - tissue_mean) >= 0))


def _shared_variance(squares: np.ndarray, weights: np.ndarray) -> float:
    """Return one variance for all classes, so that a border lies midway between two at any noise.

    With one each, the broader class takes the voxels that both share.
    """
    sums = by_rows(lambda own, shares: row_sums(own * shares, list(SOLID)), squares, weights).sum(dtype="f8")
    totals = row_sums(weights, list(SOLID)).sum(dtype="f8")
    return max(float(sums / (totals + 1e-6)), MIN_LOG_SD**2)


def _log_bias(
    grid: Volume, mask: np.ndarray, values: np.ndarray, weights: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Estimate the log bias field as the smoothed residual of the solid tissues (Wells et al. 1996)."""
    amounts = row_sums(weights, list(SOLID)) + 1e-6
    residual = grid.scattered(values - weights @ (means * np.isin(list(Structure), SOLID)) / amounts, mask)
    return residual.local_mean(grid.scattered(amounts, mask).data, BIAS_SIGMA_MM)[mask]
