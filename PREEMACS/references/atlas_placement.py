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
BLANK_VOTE = 0.3  # the weight of a depth with no label, so that two labelled depths outvote three
CORTICAL_SHARE = 0.6  # a region with more than this in NMT's cortex is confined to the animal's ribbon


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
        return atlas.labels.sample_nearest(self.voxels_mm)

    def on_surfaces(self, atlas: Atlas) -> dict[str, np.ndarray]:
        """Return the atlas's label at each vertex, by side, or nothing if it has no cortex."""
        labels = {
            side: _majority_labels(half, atlas.labels.sample_nearest(self._columns_in_cortex[side]))
            for side, half in self.halves.items()
        }
        return labels if any(own.any() for own in labels.values()) else {}

    def in_volume(self, atlas: Atlas, on_surfaces: dict[str, np.ndarray]) -> np.ndarray:
        """Return the label of each voxel of the mask. Without surface labels, the atlas is only warped."""
        labels = self.warped(atlas)
        if on_surfaces:
            labels[np.isin(labels, self._cortical_labels(atlas))] = 0
            labels[self.in_ribbon] = np.concatenate(list(on_surfaces.values()))[self._nearest_vertices]
        return labels if self.damage is None else labels * (self.damage == 0)

    @cached_property
    def _columns_in_cortex(self) -> dict[str, np.ndarray]:
        """The columns' points, with any that lie beside NMT's cortex moved to its nearest voxel."""
        cortex = self.nmt_cortex
        nearest = ndimage.distance_transform_edt(
            cortex.data == 0, cortex.spacing_mm, return_distances=False, return_indices=True
        )
        nearest_mm = cortex.like(apply_affine(cortex.affine, np.moveaxis(nearest, 0, -1)))
        return {
            side: np.where(cortex.sample_nearest(mm)[..., None], mm, nearest_mm.sample_nearest(mm))
            for side, mm in self.columns_mm.items()
        }

    @cached_property
    def _nearest_vertices(self) -> np.ndarray:
        """The cortical vertex nearest to each voxel of the ribbon, counted through both hemispheres."""
        cortex = np.flatnonzero(np.concatenate([half.cortex for half in self.halves.values()]))
        points = np.vstack([half.columns(DEPTHS) for half in self.halves.values()])[cortex]
        ribbon_mm = self.brain.points_mm(self.brain.data)[self.in_ribbon]
        return cortex[KDTree(points.reshape(-1, 3)).query(ribbon_mm)[1] // len(DEPTHS)]

    def _cortical_labels(self, atlas: Atlas) -> np.ndarray:
        """Return the labels that lie mostly in NMT's cortex."""
        labelled = atlas.labels.data > 0
        numbers, members = np.unique(atlas.labels.data[labelled], return_inverse=True)
        in_cortex = self.nmt_cortex.sample_nearest(atlas.labels.points_mm(labelled))
        return numbers[np.bincount(members, in_cortex) > CORTICAL_SHARE * np.bincount(members)]


def _majority_labels(half: Hemisphere, votes: np.ndarray) -> np.ndarray:
    """Label each vertex by the votes of its own and its neighbours' depths, to even out voxel steps."""
    numbers, choices = np.unique(votes, return_inverse=True)
    voters = np.repeat(np.arange(len(votes)), votes.shape[1])
    weights = (np.where(votes > 0, 1, BLANK_VOTE) * half.cortex[:, None]).ravel()
    tally = sparse.csr_array((weights, (voters, choices.ravel())))
    return numbers[most_voted(half.white.smooth(tally, 1))] * half.cortex
