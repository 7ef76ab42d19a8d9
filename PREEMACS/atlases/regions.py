"""One atlas on one animal: its labels and its table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from PREEMACS.atlases.atlas import Atlas
from PREEMACS.atlases.mapping import Placement
from PREEMACS.io.layout import SIDES
from PREEMACS.io.volume import Volume
from PREEMACS.surface.tables import Row, patch_measures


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
            own = counted & ((placement.voxels_mm[:, 0] > 0) == (side == "R"))
            voxels = Counter(dict(zip(*np.unique(self.in_brain[own], return_counts=True), strict=True)))
            for number, region in self.atlas.regions.items():
                row: Row = {"name": region.name, "hemisphere": side}
                if self.on_surfaces:
                    members = self.on_surfaces[side] == number
                    row |= patch_measures(placement.halves[side], members, myelin.get(side))
                row["volume_mm3"] = row.get("volume_mm3", 0.0) + voxels[number] * placement.brain.voxel_mm3
                rows.append(row | {"index": number, "full_name": region.full_name})
        return rows
