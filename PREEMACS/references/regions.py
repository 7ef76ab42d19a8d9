"""One atlas on one animal: its labels and its table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from PREEMACS.anatomy.damage import NO_DAMAGE, damage_shares
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SIDES
from PREEMACS.references.atlas import Atlas
from PREEMACS.references.atlas_placement import Placement
from PREEMACS.surface.tables import Row, patch_measures, patch_precision


@dataclass(frozen=True)
class Regions:
    atlas: Atlas
    placement: Placement
    on_surfaces: dict[str, np.ndarray]  # empty if the atlas has no cortex
    in_brain: np.ndarray

    @classmethod
    def of(cls, atlas: Atlas, placement: Placement, is_deep: bool) -> "Regions":
        on_surfaces = {} if is_deep else placement.on_surfaces(atlas)
        if not any(labels.any() for labels in on_surfaces.values()):
            on_surfaces = {}
        return cls(atlas, placement, on_surfaces, placement.in_volume(atlas, on_surfaces))

    @property
    def volume(self) -> Volume:
        brain = self.placement.brain
        return brain.scattered(self.in_brain, brain.data, self.in_brain.dtype)

    def rows(self, myelin: Mapping[str, np.ndarray]) -> list[Row]:
        """Return a row per region and side, even if empty. Cortical volume comes from the surfaces."""
        placement, rows = self.placement, []
        counted = ~placement.in_ribbon if self.on_surfaces else True
        for side in SIDES:
            on_side = (placement.voxels_mm[:, 0] > 0) == (side == "R")
            own, shares = counted & on_side, self._damage_shares(on_side)
            voxels = Counter(dict(zip(*np.unique(self.in_brain[own], return_counts=True), strict=True)))
            for number, region in self.atlas.regions.items():
                row: Row = {"name": region.name, "hemisphere": side}
                precision: Row = {}
                if self.on_surfaces:
                    members = self.on_surfaces[side] == number
                    row |= patch_measures(placement.halves[side], members, myelin.get(side))
                    precision = patch_precision(placement.halves[side], members)
                row["volume_mm3"] = row.get("volume_mm3", 0.0) + voxels[number] * placement.brain.voxel_mm3
                row |= {"index": number, "full_name": region.full_name}
                rows.append(row | precision | shares.get(number, NO_DAMAGE))
        return rows

    def _damage_shares(self, voxels: np.ndarray) -> dict[int, dict[str, float]]:
        """Return the damaged shares of each region that has damage among `voxels`, a mask of the brain's."""
        if self.placement.damage is None:
            return {}
        labels, damage = self.placement.warped(self.atlas)[voxels], self.placement.damage[voxels]
        return {number: damage_shares(damage[labels == number]) for number in np.unique(labels[damage > 0])}
