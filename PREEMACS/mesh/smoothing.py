"""Gaussian smoothing along a surface, by heat diffusion (Chung et al. 2003)."""

import igl
import numpy as np
from scipy import sparse

from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import solver

VARIANCE_PER_SQUARED_FWHM = 1 / (8 * np.log(2))
STEPS = 32  # any number gives the right variance, but a few give a peaked kernel


def smoothed(
    mesh: Mesh, values: np.ndarray, known: np.ndarray, fwhm_mm: float, barriers: np.ndarray | None = None
) -> np.ndarray:
    """Smooth maps (map, vertex) along a mesh. Values that are not `known` are ignored, and become 0.

    Nothing spreads through a map's `barriers`. Each map that has any costs a factorization of its own.
    """
    if not fwhm_mm:
        return np.where(known, values, 0)
    # On Delaunay triangles no weight is negative, so no value overshoots.
    stiffness, lengths, faces = igl.intrinsic_delaunay_cotmatrix(mesh.points, mesh.faces)
    areas = igl.massmatrix_intrinsic(lengths, faces, igl.MASSMATRIX_TYPE_VORONOI).diagonal()
    step, result = VARIANCE_PER_SQUARED_FWHM * fwhm_mm**2 / 2 / STEPS, np.zeros(values.shape)
    barriers = np.zeros(values.shape, bool) if barriers is None else barriers
    has_any = barriers.any(1)
    for maps in filter(len, (np.flatnonzero(~has_any), *np.flatnonzero(has_any)[:, None])):
        is_open = sparse.diags_array((~barriers[maps[0]]).astype("f8"))
        links = is_open @ sparse.csr_array(stiffness) @ is_open
        solve = solver(sparse.csr_array(sparse.diags_array(areas + step * links.sum(1)) - step * links))
        heat = np.vstack([np.where(known[maps], values[maps], 0), known[maps]]).T
        for _ in range(STEPS):
            heat = solve(areas[:, None] * heat)
        totals, weights = np.split(heat.T, 2)
        result[maps] = np.divide(totals, weights, out=np.zeros_like(totals), where=known[maps])
    return result
