"""Rigid and affine alignment by mutual information."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from nibabel.affines import from_matvec
from scipy.linalg import expm, expm_frechet
from scipy.optimize import minimize

from PREEMACS.anatomy.information import Information, on_unit_scale
from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume

Kind = Literal["Rigid", "Affine"]
Level = tuple[float, int]  # the blur in voxels of the fixed image, and how many points are compared

LEVELS = ((2.0, 10_000), (1.0, 30_000), (0.5, 120_000))
PROBE_MM = 0.02
STEPS = 40
TOLERANCE = 1e-6  # the fit stops once a step gains less information than this

_UNITS = np.eye(16).reshape(4, 4, 4, 4)  # the matrices that hold a single 1
TURNS = np.array([_UNITS[a, b] - _UNITS[b, a] for a, b in ((0, 1), (0, 2), (1, 2))])
GENERATORS = {"Rigid": TURNS, "Affine": _UNITS[:3, :3].reshape(9, 4, 4)}


def align(
    moving: Volume,
    fixed: Volume,
    mask: np.ndarray,
    start: np.ndarray,
    kind: Kind = "Rigid",
    levels: Sequence[Level] = LEVELS,
) -> np.ndarray:
    """Refine `start`, the 4x4 matrix from `fixed` mm to `moving` mm, by mutual information in `mask`."""
    voxels, rng, matrix = np.argwhere(mask), np.random.default_rng(0), start
    own, other = (image.like(on_unit_scale(image.data)) for image in (fixed.cropped(mask, 5), moving))
    for sigma_voxels, count in levels:
        # On the lattice itself, interpolation would blur least, and so pull the fit towards whole voxels.
        chosen = voxels[np.sort(rng.integers(len(voxels), size=count))] + rng.uniform(-0.5, 0.5, (count, 3))
        points, sigma_mm = mapped(fixed.affine, chosen), sigma_voxels * fixed.spacing_mm.min()
        is_seen = moving.covers(mapped(matrix, points))
        if is_seen.any():
            information = Information(own.smoothed(sigma_mm).sample(points[is_seen]))
            matrix = _refined(matrix, other.smoothed(sigma_mm), points[is_seen], information, kind)
    return matrix


def _refined(
    start: np.ndarray, moving: Volume, points: np.ndarray, information: Information, kind: Kind
) -> np.ndarray:
    # About the points' centre and in units of their spread, each parameter moves them by about a mm.
    to_centre = from_matvec(np.eye(3), points.mean(0))
    around, from_centred = points - points.mean(0), start @ to_centre
    generators = np.vstack([GENERATORS[kind] / around.std(), _UNITS[:3, 3]])
    probes = [from_matvec(np.eye(3), step) for step in PROBE_MM * np.eye(3)]

    def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        logarithm = np.tensordot(parameters, generators, 1)
        seen, change = moving.moved(np.linalg.inv(from_centred)), expm(logarithm)
        values, *nudged = (
            seen.moved(np.linalg.inv(probe @ change)).sample(around) for probe in (np.eye(4), *probes)
        )
        score, pulls = information(values)
        forces = (np.array(nudged) - values) * pulls / PROBE_MM
        by_entry = np.pad(np.column_stack([forces @ around, forces.sum(1, dtype="f8")]), [(0, 1), (0, 0)])
        by_logarithm = expm_frechet(logarithm.T, by_entry, compute_expm=False)
        return -score, -np.tensordot(generators, by_logarithm)

    options = {"maxiter": STEPS, "ftol": TOLERANCE, "maxls": 6}
    best = minimize(cost, np.zeros(len(generators)), jac=True, method="L-BFGS-B", options=options).x
    return from_centred @ expm(np.tensordot(best, generators, 1)) @ np.linalg.inv(to_centre)
