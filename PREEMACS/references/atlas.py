"""An atlas in NMT's volume or on a standard mesh, and the names of the published ones."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from PREEMACS.formats.gifti import Label, LabelTable
from PREEMACS.formats.surface_files import VertexMaps
from PREEMACS.image.volume import Volume
from PREEMACS.references.space import Space

LEVELS = range(1, 7)
CHARM = tuple(f"CHARM{level}" for level in LEVELS)
SARM = tuple(f"SARM{level}" for level in LEVELS)
PUBLISHED = (*CHARM, "D99", *SARM)  # the atlases that come with NMT v2
M132 = "M132"  # the atlas that comes with the Yerkes19 mesh


class Region(NamedTuple):
    name: str
    full_name: str | None = None


@dataclass(frozen=True)
class Atlas:
    name: str
    labels: Volume  # whole numbers in NMT v2 space, with 0 for none
    regions: dict[int, Region]  # each label that occurs, with a name of its own

    @classmethod
    def of(cls, name: str, labels: Volume, known: dict[int, Region]) -> "Atlas":
        """Make an atlas. A region with no name, or with a shared one, gets its number in its name."""
        data = labels.data.round().astype("i4")
        regions = {int(n): known.get(n, Region(f"region_{n}")) for n in np.unique(data[data > 0])}
        counts = Counter(region.name for region in regions.values())
        twins = {n: r._replace(name=f"{r.name}_{n}") for n, r in regions.items() if counts[r.name] > 1}
        return cls(name, labels.like(data.astype(np.min_scalar_type(data.max()))), regions | twins)


@dataclass(frozen=True)
class SurfaceAtlas:
    """One hemisphere of an atlas that is drawn on a mesh."""

    name: str
    space: Space
    side: str
    labels: np.ndarray  # one for each vertex, with 0 for none
    regions: LabelTable  # each label that occurs, with a name of its own

    @classmethod
    def of(cls, name: str, space: Space, half: VertexMaps) -> "SurfaceAtlas":
        """Make an atlas. Regions that share a name get their numbers added to it."""
        table = half.labels or {}
        counts = Counter(label.name for label in table.values())
        twins = {n: Label(f"{name}_{n}", rgba) for n, (name, rgba) in table.items() if counts[name] > 1}
        return cls(name, space, half.side, half.values[:, 0], table | twins)
