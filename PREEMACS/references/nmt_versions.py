"""Telling the symmetric NMT v2 from its namesakes, by a volume's name and by where its values lie."""

import re
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.references.shipped_registrations import shipped

# In NMT_V1_mask, V1 is the visual area, and in NMT_1mm the 1 is a voxel size. Neither is a version.
MENTION = re.compile(
    r"(?i)(?<![a-z])(?:in|to)?NMT"
    r"(?:[ _.-]?(?:version|ver|v)?[ _.-]?(?!(?-i:(?<=V)1(?!\.?\d)))([12])(?![\d.p]*(?:mm|iso|run)))?"
)
ASYMMETRIC = re.compile(r"(?i)NMT[v\d _.-]*asym(?!metry)")
# The anterior commissure in NMT v2. It is the origin of NMT v1, and of D99, F99 and Yerkes19.
COMMISSURE_MM = (0, 20, 13)
BOX_SLACK_MM = 4.0  # corners this near to those of NMT's box count as about the same
WHOLE, PARTLY = 0.95, 0.8  # shares of a brain that lie in a box, or of a map that lie in a brain
BOX_MARGIN, MASK_MARGIN = 0.03, 0.2  # a map fits NMT v1 better if its share is larger by this
MOST_POINTS = 20_000  # enough to estimate a share
OLDER = "NMT v1, whose origin lies 24 mm from that of NMT v2"
REMEDY = "warp it to NMT v2 first"


def mentions_nmt(path: Path) -> bool:
    return bool(MENTION.search(path.name))


def names_older_nmt(path: Path) -> bool:
    """Return whether the last version of NMT in a name, as in NMT_v1.2 or NMT13, is the first."""
    versions = [version for version in MENTION.findall(path.name) if version]
    return versions[-1:] == ["1"]


def fills_nmt(volume: Volume) -> bool:
    """Return whether a volume has NMT v2's box, at any voxel size and in any order of the axes."""
    return _box_gap_mm(volume) <= volume.spacing_mm.max()


def nearly_fills_nmt(volume: Volume, origin_mm: tuple[int, int, int] = (0, 0, 0)) -> bool:
    """Return whether a volume has about NMT v2's box, once its origin is put at `origin_mm` there."""
    return _box_gap_mm(volume.moved(from_matvec(np.eye(3), origin_mm))) <= BOX_SLACK_MM


def share_in_box(volume: Volume, points_mm: np.ndarray) -> float:
    """Return the share of the points that lie within a volume's field of view."""
    voxels, shape = apply_affine(np.linalg.inv(volume.affine), points_mm), np.array(volume.shape)
    return float((abs(voxels - (shape - 1) / 2) <= shape / 2).all(1).mean())


def boxed_shares(volume: Volume) -> tuple[float, float]:
    """Return how much of NMT v2's brain a volume's box holds, and of a brain centred on the commissure."""
    brain = Template().mask
    points_mm = shipped().to_nmt(brain.points_mm(brain.data)[::50])
    return share_in_box(volume, points_mm), share_in_box(volume, points_mm - COMMISSURE_MM)


def check_origin(volume: Volume, path: Path) -> None:
    """Refuse a 3-D map whose box or mask fits a template that is centred on the commissure."""
    for shares, least, margin in ((boxed_shares, WHOLE, BOX_MARGIN), (_shares_in_brain, PARTLY, MASK_MARGIN)):
        here, older = shares(volume)
        if older > least and here < older - margin:
            raise InputError(f"{path} does not overlay the brain of NMT v2, and lies like {OLDER}: {REMEDY}.")


def _shares_in_brain(volume: Volume) -> tuple[float, float]:
    """Return how much of a masked map lies in NMT v2's brain, and in one centred on the commissure."""
    if not 0 < (is_filled := abs(volume.data) > 0).mean() < PARTLY:
        return 0.0, 0.0
    points_mm, brain = volume.points_mm(is_filled), Template().mask.padded()
    points_mm = points_mm[:: len(points_mm) // MOST_POINTS + 1]
    places = (shipped().from_nmt(own) for own in (points_mm, points_mm + COMMISSURE_MM))
    here, older = (float(np.mean(brain.sample(own) > 0)) for own in places)
    return here, older


def _box_gap_mm(volume: Volume) -> float:
    """Return how far a volume's corners lie from those of NMT's grid, at most."""
    own, nmt = (np.sort(grid.corners_mm(), axis=0) for grid in (volume, shipped().nmt_grid))
    return float(abs(own - nmt).max())
