"""The kinds of damage, how far each spoils what lies around it, and the share of a region that it takes."""

from enum import IntEnum

import numpy as np

from PREEMACS.image.distances import distance_to
from PREEMACS.image.volume import Volume


class Damage(IntEnum):
    """The labels of the damage file, where 0 is intact."""

    REMOVED = 1  # a cavity, a track, or a lesion of changed intensity
    HIDDEN = 2  # by a signal void


# Beside a cavity, voxels are partly fluid. Around a void, the signal that it displaced piles up.
RIM_MM = {Damage.REMOVED: 0.6, Damage.HIDDEN: 1.5}
SHARE_COLUMNS = ("damaged_share", "removed_share", "hidden_share")
NO_DAMAGE = dict.fromkeys(SHARE_COLUMNS, 0.0)


def beyond_rim_mm(damage: Volume) -> Volume:
    """Return each voxel's distance from the rims of the damage, which is negative within them."""
    distances = [distance_to(damage.data == kind, damage.spacing_mm) - RIM_MM[kind] for kind in Damage]
    return damage.like(np.min(distances, axis=0).astype("f4"))


def damage_shares(labels: np.ndarray) -> dict[str, float]:
    """Return the shares of a region that are damaged, given the label of each of its voxels."""
    amounts = np.bincount(labels, minlength=len(Damage) + 1)
    _, removed, hidden = (amounts / max(len(labels), 1)).tolist()
    return dict(zip(SHARE_COLUMNS, (removed + hidden, removed, hidden), strict=True))
