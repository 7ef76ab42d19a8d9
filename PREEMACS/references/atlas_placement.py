"""An atlas's regions on one animal. In the cortex they follow its own surfaces, from white to pial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.resampler import most_voted
from PREEMACS.references.atlas import Atlas
from PREEMACS.surface.cortex import Hemisphere

DEPTHS = np.linspace(0.2, 0.8, 5)  # from white to pial
BLANK_VOTE = 0.3  # an atlas that fills two of those depths labels the vertex
CORTICAL_SHARE = 0.6  # a region with more than this in NMT's cortex has no part outside the animal's


@dataclass(frozen=True)
class Placement:
    """An animal's surfaces and brain voxels in NMT's millimetres, where atlases are looked up."""

    halves: dict[str, Hemisphere]
    columns_mm: dict[str, np.ndarray]  # (vertex, depth, 3)
    brain: Volume  # a mask
    voxels_mm: np.ndarray  # (voxel of the mask, 3)
    in_ribbon: np.ndarray  # (voxel of the mask,)
    nmt_cortex: Volume
    damage: np.ndarray | None = None  # (voxel of the mask,), if there is any

    def warped(self, atlas: Atlas) -> np.ndarray:
        """Return the atlas's label at each voxel of the mask by registration alone, also in damage."""
        return _labels_at(atlas.labels, self.voxels_mm)

    def on_surfaces(self, atlas: Atlas) -> dict[str, np.ndarray]:
        return {
            side: _majority_labels(half, _labels_at(atlas.labels, self._columns_in_cortex[side]))
            for side, half in self.halves.items()
        }

    def in_volume(self, atlas: Atlas, on_surfaces: dict[str, np.ndarray]) -> np.ndarray:
        """Return the label of each voxel of the mask. Without surface labels, the atlas is only warped."""
        labels = self.warped(atlas)
        if on_surfaces:
            labels[np.isin(labels, self._cortical_labels(atlas))] = 0
            labels[self.in_ribbon] = np.concatenate([*on_surfaces.values()])[self._nearest_vertices]
        return labels if self.damage is None else labels * (self.damage == 0)

    @cached_property
    def _columns_in_cortex(self) -> dict[str, np.ndarray]:
        """The columns' points, with any that lie beside NMT's cortex moved to its nearest voxel."""
        cortex = self.nmt_cortex
        nearest = ndimage.distance_transform_edt(cortex.data == 0, cortex.spacing_mm, False, True)
        nearest_mm = cortex.like(apply_affine(cortex.affine, np.moveaxis(nearest, 0, -1)))
        return {
            side: np.where(_labels_at(cortex, points)[..., None], points, _labels_at(nearest_mm, points))
            for side, points in self.columns_mm.items()
        }

    @cached_property
    def _nearest_vertices(self) -> np.ndarray:
        """The cortical vertex nearest to each voxel of the ribbon, counted through both hemispheres."""
        cortex = np.flatnonzero(np.concatenate([half.cortex for half in self.halves.values()]))
        points = np.vstack([half.columns(DEPTHS) for half in self.halves.values()])[cortex]
        ribbon_mm = self.brain.points_mm(self.brain.data)[self.in_ribbon]
        return cortex[KDTree(points.reshape(-1, 3)).query(ribbon_mm)[1] // len(DEPTHS)]

    def _cortical_labels(self, atlas: Atlas) -> np.ndarray:
        labelled = atlas.labels.data > 0
        numbers, members = np.unique(atlas.labels.data[labelled], return_inverse=True)
        in_cortex = _labels_at(self.nmt_cortex, atlas.labels.points_mm(labelled))
        return numbers[np.bincount(members, in_cortex) > CORTICAL_SHARE * np.bincount(members)]


def _labels_at(volume: Volume, points_mm: np.ndarray) -> np.ndarray:
    """Return the value of the voxel nearest to each point, or 0 beyond the grid."""
    voxels = np.moveaxis(apply_affine(np.linalg.inv(volume.affine), points_mm).round().astype(int), -1, 0)
    inside = np.all([(axis >= 0) & (axis < n) for axis, n in zip(voxels, volume.shape, strict=True)], axis=0)
    values = volume.data[tuple(voxels * inside)]
    values[~inside] = 0
    return values


def _majority_labels(half: Hemisphere, votes: np.ndarray) -> np.ndarray:
    """Label each vertex by the votes of its own and its neighbours' depths, to even out voxel steps."""
    numbers, choices = np.unique(votes, return_inverse=True)
    voters = np.repeat(np.arange(len(votes)), votes.shape[1])
    weights = (np.where(votes > 0, 1, BLANK_VOTE) * half.cortex[:, None]).ravel()
    tally = sparse.csr_array((weights, (voters, choices.ravel())))
    return numbers[most_voted(half.white.smooth(tally, 1))] * half.cortex
