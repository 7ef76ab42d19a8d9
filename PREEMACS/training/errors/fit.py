"""Fitting the error model: vertices' errors to the known truth, and regions' errors to rescans."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.stats import norm

from PREEMACS.surface.error_model import ErrorModel
from PREEMACS.training.errors.cases import MEASURES, Measured

COVERAGE = 0.9
SAMPLE = 20_000  # vertices of each scan
RADII_MM, REGIONS = (1.5, 3, 6, 12, 24), 60  # this many regions are drawn at each radius


class Region(NamedTuple):
    errors_mm: np.ndarray
    areas_mm2: np.ndarray
    change_mm: float  # how much its mean thickness differs between two scans


def fit_errors(cases: Sequence[Sequence[Measured]]) -> ErrorModel:
    """Fit the model to cases of one scan or two. At least one must have two."""
    model = ErrorModel(_weights([scans[0] for scans in cases]), 0.5, 5.0, 0.05)
    rescans = [scans for scans in cases if len(scans) > 1]
    regions = [
        one for first, second in rescans for one in rescanned_regions(model.sd_mm(first), first, second)
    ]

    def changed(logs: np.ndarray) -> ErrorModel:
        local_share, patch_mm2, shared_share = np.exp(logs).tolist()
        return replace(model, local_share=local_share, patch_mm2=patch_mm2, shared_share=shared_share)

    def surprise(logs: np.ndarray) -> float:
        sd_mm = rescan_sd_mm(changed(logs), regions)
        return -float(norm.logpdf([region.change_mm for region in regions], scale=sd_mm).mean())

    start = np.log([model.local_share, model.patch_mm2, model.shared_share])
    return changed(minimize(surprise, start, method="L-BFGS-B").x)


def rescanned_regions(errors_mm: np.ndarray, first: Measured, second: Measured) -> list[Region]:
    """Return patches of each radius, with their change between two scans. The errors are the first's."""
    trees = [KDTree(scan["points_mm"]) for scan in (first, second)]
    change_mm = second["thickness_mm"][trees[1].query(first["points_mm"])[1]] - first["thickness_mm"]
    areas_mm2, rng = first["areas_mm2"].astype("f8"), np.random.default_rng(0)
    return [
        Region(errors_mm[own], areas_mm2[own], float(np.average(change_mm[own], weights=areas_mm2[own])))
        for radius_mm in RADII_MM
        for own in trees[0].query_ball_point(rng.choice(first["points_mm"], REGIONS), radius_mm)
    ]


def rescan_sd_mm(model: ErrorModel, regions: Sequence[Region]) -> np.ndarray:
    """Return the SD that the model expects of each region's change, to which both scans add."""
    return np.sqrt(2) * np.array([model.standard_error_mm(one.errors_mm, one.areas_mm2) for one in regions])


def _weights(scans: Sequence[Measured]) -> dict[str, float]:
    """Weigh the signs of error by Laplace's likelihood, which gross errors do not rule, and scale them."""
    names, rng = [name for name in scans[0] if name not in MEASURES], np.random.default_rng(0)
    tables = (np.column_stack([scan[name] for name in (*names, "error_mm")]) for scan in scans)
    sample = np.vstack([rng.choice(table, SAMPLE) for table in tables]).astype("f8")
    squares, errors_mm = sample[:, :-1] ** 2, abs(sample[:, -1])
    units = np.mean(errors_mm) ** 2 / squares.mean(0).clip(1e-12)

    def surprise(weights: np.ndarray) -> tuple[float, np.ndarray]:
        scale = np.sqrt(squares @ (weights * units) + 1e-9)
        slope = (1 - errors_mm / scale) / (2 * scale**2)
        return float(np.mean(errors_mm / scale + np.log(scale))), units * (slope @ squares) / len(scale)

    start, bounds = np.full(len(names), 1 / len(names)), [(0, None)] * len(names)
    weights = units * minimize(surprise, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    width = np.quantile(errors_mm / np.sqrt(squares @ weights), COVERAGE) / norm.isf((1 - COVERAGE) / 2)
    return dict(zip(names, (weights * width**2).tolist(), strict=True))
