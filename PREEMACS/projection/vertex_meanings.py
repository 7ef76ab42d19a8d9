"""Working out whether the numbers of a user's maps on a mesh are regions, angles or missing values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from PREEMACS.formats.surface_files import VertexMaps, are_labels
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.neighbours import MIN_MASK_SHARE, Neighbours
from PREEMACS.projection.angles import MOST_JUDGED, cycles_of
from PREEMACS.projection.zeros import Edge, edge_of, largest_of
from PREEMACS.references.label_patterns import holds_labels

NEVER_ZERO = r"(?i)thickness|myelin"  # in a file with such a name, 0 means not measured
# With a larger share of zeros, such a file may be a thresholded statistic of that measure.
MAX_UNMEASURED_SHARE = 0.3


def interpreted(
    halves: Sequence[VertexMaps],
    meshes: Mapping[str, tuple[Mesh, np.ndarray]],
    labels: bool | None,
    period: float | None,
) -> list[VertexMaps]:
    """Return hemispheres as labels, or with their cycles and with NaN for each missing value.

    `meshes` has each side's mesh and mask of the cortex. If one side shows labels or angles, both are
    taken as such.
    """
    if labels is None and not period and all(are_labels(np.nan_to_num(half.values)) for half in halves):
        labels = any(
            half.labels is not None
            or holds_labels(Neighbours.on_mesh(half.values[:, 0], meshes[half.side][0]), half.path)
            for half in halves
        )
    if labels:
        return [own for half in halves for own in half.as_labels()]
    maps = [
        half if half.labels is not None else _as_values(half, *meshes[half.side], period) for half in halves
    ]
    cycles = {index: cycle for half in maps for index, cycle in half.cycles.items()}
    return [
        replace(half, cycles={n: own for n, own in cycles.items() if n < len(half.names)}) for half in maps
    ]


def _as_values(half: VertexMaps, mesh: Mesh, cortex: np.ndarray, period: float | None) -> VertexMaps:
    """Find the cycles of a hemisphere's angles, and turn the zeros that stand for no value into NaN."""
    half = half.without_zeros(~cortex)
    judged = (Neighbours.on_mesh(column, mesh) for column in half.values.T[:MOST_JUDGED])
    cycles = cycles_of(half.values, judged, half.path, period)
    found = Neighbours.on_mesh(largest_of(half.values), mesh)
    if cycles:
        is_masked = found.zero_share > MIN_MASK_SHARE
    elif re.search(NEVER_ZERO, half.path.name) and found.zero_share < MAX_UNMEASURED_SHARE:
        is_masked = True
    else:
        is_masked = edge_of(found) == Edge.MASK
    return replace(half.without_zeros(is_masked & (found.values == 0)), cycles=cycles)
