"""Gaussian smoothing along a surface, by heat diffusion (Chung et al. 2003)."""

import igl
import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse

from PREEMACS.mesh.mesh import Mesh
from PREEMACS.system.threads import in_threads

VARIANCE_PER_SQUARED_FWHM = 1 / (8 * np.log(2))
STEPS = 32  # the steps of diffusion are applied together, as one polynomial
FASTEST_PER_MM2 = 1000.0  # a sliver's vertex is given more area than it has, or it would set the degree
TOLERANCE = 1e-9
MAPS_AT_ONCE = 4


def smoothed(
    mesh: Mesh, values: np.ndarray, known: np.ndarray, fwhm_mm: float, barriers: np.ndarray | None = None
) -> np.ndarray:
    """Smooth maps (map, vertex) along a mesh. Values that are not `known` are ignored, and become 0.

    Nothing spreads through a map's `barriers`.
    """
    result = np.where(known, values, 0)
    if not fwhm_mm:
        return result
    # On Delaunay triangles no weight is negative, so no value overshoots.
    stiffness, lengths, faces = igl.intrinsic_delaunay_cotmatrix(mesh.points, mesh.faces)
    areas = igl.massmatrix_intrinsic(lengths, faces, igl.MASSMATRIX_TYPE_VORONOI).diagonal()
    areas = np.maximum(areas, -2 * stiffness.diagonal() / FASTEST_PER_MM2)
    fastest = (-2 * stiffness.diagonal() / areas).max()
    weights = _polynomial(VARIANCE_PER_SQUARED_FWHM * fwhm_mm**2 / 2 * fastest)

    def scaled_laplacian(is_open: np.ndarray) -> sparse.csr_array:
        links = (
            sparse.diags_array(is_open * 2 / fastest / areas) @ stiffness @ sparse.diags_array(1.0 * is_open)
        )
        return sparse.csr_array(2 * (sparse.diags_array(links.sum(1) - 1) - links))

    def smooth(maps: np.ndarray) -> None:
        doubled = (
            scaled_laplacian(~barriers[maps[0]]) if barriers is not None and has_any[maps[0]] else everywhere
        )
        heat = _applied(weights, doubled, np.vstack([result[maps], known[maps]]).T.astype("f8", order="C"))
        totals, shares = np.split(heat.T, 2)
        result[maps] = np.divide(totals, shares, out=np.zeros_like(totals), where=known[maps])

    has_any = np.zeros(len(values), bool) if barriers is None else np.asarray(barriers.any(1))
    plain, everywhere = np.flatnonzero(~has_any), scaled_laplacian(np.ones(len(areas), bool))
    batches = [plain[start : start + MAPS_AT_ONCE] for start in range(0, len(plain), MAPS_AT_ONCE)]
    in_threads(smooth, [*batches, *np.flatnonzero(has_any)[:, None]])
    return result


def _polynomial(reach: float) -> np.ndarray:
    """Return the Chebyshev weights of diffusion, where `reach` is its time times the fastest rate."""
    degree = int(6 * np.sqrt(reach)) + 10
    series = Chebyshev.interpolate(lambda rate: (1 + reach * (rate + 1) / 2 / STEPS) ** -STEPS, degree)
    return series.trim(TOLERANCE).coef


def _applied(weights: np.ndarray, doubled: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Apply a Chebyshev series of half the `doubled` matrix to values (vertex, column).

    It uses Clenshaw's recurrence.
    """
    last, before = np.zeros_like(values), np.zeros_like(values)
    for weight in weights[:0:-1]:
        before -= weight * values
        last, before = doubled @ last - before, last
    return doubled @ last / 2 - before + weights[0] * values
