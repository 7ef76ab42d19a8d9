"""A map's values, with the pairs of voxels or vertices that touch. They show what kind of map it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from PREEMACS.mesh.mesh import Mesh

MIN_MASK_SHARE = 0.1  # if a smaller share of a map is zero, those are values that happen to be 0
MOST_VOXELS = 1_000_000  # in a larger image, only every second or third voxel along each axis is judged


@dataclass(frozen=True)
class Neighbours:
    values: np.ndarray  # (place,), with NaN where there is no value
    pairs: np.ndarray  # (2, pair) neighbours that both have a value, and are not both zero

    @classmethod
    def in_volume(cls, data: np.ndarray) -> "Neighbours":
        stride = int(np.cbrt(np.count_nonzero(abs(data) > 0) / MOST_VOXELS)) + 1
        data = np.ascontiguousarray(data[::stride, ::stride, ::stride])
        places, is_filled, pairs = np.arange(data.size, dtype="i4").reshape(data.shape), abs(data) > 0, []
        for axis in range(3):
            own, filled = np.moveaxis(places, axis, 0), np.moveaxis(is_filled, axis, 0)
            touches = filled[1:] | filled[:-1]
            pairs.append([own[1:][touches], own[:-1][touches]])
        return cls._among_known(data.ravel(), np.hstack(pairs))

    @classmethod
    def on_mesh(cls, values: np.ndarray, mesh: Mesh) -> "Neighbours":
        edges = np.hstack([mesh.faces.T[[corner, corner - 1]] for corner in range(3)])
        return cls._among_known(values, edges[:, (edges[0] < edges[1]) & values[edges].any(0)])

    @classmethod
    def _among_known(cls, values: np.ndarray, pairs: np.ndarray) -> "Neighbours":
        is_known = np.isfinite(values)
        return cls(np.where(is_known, values, np.nan), pairs[:, is_known[pairs].all(0)])

    @cached_property
    def is_filled(self) -> np.ndarray:
        """Whether each place has a value other than zero."""
        return abs(self.values) > 0

    @cached_property
    def filled_pairs(self) -> np.ndarray:
        return self.pairs[:, self.is_filled[self.pairs].all(0)]

    @cached_property
    def is_rim(self) -> np.ndarray:
        """Whether each place is filled, and touches a zero."""
        touching = self.pairs[:, ~self.is_filled[self.pairs].all(0)]
        return (np.bincount(touching.ravel(), minlength=len(self.values)) > 0) & self.is_filled

    @cached_property
    def zero_share(self) -> float:
        return float(np.mean(self.values == 0))


def piles_up(values: np.ndarray) -> bool:
    """Return whether values crowd against their lowest, as if cut off there, where a tail would thin out."""
    lowest, tenth, middle = np.percentile(values, [0, 10, 50])
    return bool(tenth - lowest <= (middle - tenth) * 0.6)  # 0.25 if they are uniform, and 2 if normal
