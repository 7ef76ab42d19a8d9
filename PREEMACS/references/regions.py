"""The table of one atlas's regions on one animal."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from PREEMACS.anatomy.damage import NO_DAMAGE, damage_shares
from PREEMACS.outputs.layout import SIDES
from PREEMACS.references.atlas import Atlas
from PREEMACS.references.atlas_placement import Placement
from PREEMACS.surface.tables import Row, patch_measures, patch_precision


def atlas_rows(
    atlas: Atlas,
    placement: Placement,
    on_surfaces: Mapping[str, np.ndarray],
    in_brain: np.ndarray,
    myelin: Mapping[str, np.ndarray],
) -> list[Row]:
    """Return a row per region and side, even if empty. Cortical volume comes from the surfaces."""
    rows = []
    counted = ~placement.in_ribbon if on_surfaces else True
    for side in SIDES:
        on_side = (placement.voxels_mm[:, 0] > 0) == (side == "R")
        own, shares = counted & on_side, _damage_shares(atlas, placement, on_side)
        voxels = Counter(dict(zip(*np.unique(in_brain[own], return_counts=True), strict=True)))
        for number, region in atlas.regions.items():
            row: Row = {"name": region.name, "hemisphere": side}
            precision: Row = {}
            if on_surfaces:
                members = on_surfaces[side] == number
                row |= patch_measures(placement.halves[side], members, myelin.get(side))
                precision = patch_precision(placement.halves[side], members)
            row["volume_mm3"] = row.get("volume_mm3", 0.0) + voxels[number] * placement.brain.voxel_mm3
            row |= {"index": number, "full_name": region.full_name}
            rows.append(row | precision | shares.get(number, NO_DAMAGE))
    return rows


def _damage_shares(atlas: Atlas, placement: Placement, voxels: np.ndarray) -> dict[int, dict[str, float]]:
    """Return the damaged shares of each region that has damage among `voxels`, a mask of the brain's."""
    if placement.damage is None:
        return {}
    labels, damage = placement.warped(atlas)[voxels], placement.damage[voxels]
    return {number: damage_shares(damage[labels == number]) for number in np.unique(labels[damage > 0])}
